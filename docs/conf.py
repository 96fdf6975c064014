"""Build with: sphinx-build -W docs site"""

import cqreg

project = "cqreg"
release = cqreg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
numpydoc_show_class_members = False
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": True}
html_theme_options = {"page_width": "1240px", "body_max_width": "none"}
html_show_copyright = False
html_static_path = ["static"]
