"""Draw the figures of the page on the papers, from that page's own code."""

import re
from pathlib import Path

HERE = Path(__file__).parent
AXES = {"gannoun": {"xlim": (20, 75), "ylim": (0, 70), "ylabel": "5% quantile (days)"}}

page = (HERE.parent / "papers.md").read_text("utf-8")
names: dict = {}
for code, name in re.findall(r"```python\n(.*?)```\n\n(?:!\[.*?papers/(.*?)\.png)?", page, re.S):
    exec(code, names)
    if name:
        res = names["res"]
        if name == "moon":
            axes = res.plot_region(*res.params.index)
        else:
            axes = res.plot(points=name != "gannoun")
        axes.set(**AXES.get(name, {}))
        axes.figure.savefig(HERE / "papers" / f"{name}.png", dpi=75)
