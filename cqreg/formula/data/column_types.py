"""Converting each incoming column from the types of file formats to plain ones."""

import numpy as np
import pandas as pd
from pandas.api import types

#: pandas reads the zero of a SAS transport file as this.
_SAS_ZERO = 16.0**-65


def decoded(value: object) -> object:
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")  # the default of SAS and of older Stata


def cleaned(values: pd.Series) -> pd.Series:
    """Floats in double precision, bytes as text, and Arrow's dictionaries as categoricals."""
    dtype = values.dtype
    if isinstance(dtype, pd.SparseDtype):
        return cleaned(values.sparse.to_dense())
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        categorical = values.array.__arrow_array__().to_pandas().array
        return cleaned(pd.Series(categorical, values.index, name=values.name))
    if isinstance(dtype, pd.CategoricalDtype):
        categories = cleaned(pd.Series(dtype.categories))
        same_type = categories.dtype == dtype.categories.dtype
        if same_type and categories.equals(pd.Series(dtype.categories)):
            return values
        return values.cat.rename_categories(pd.Index(categories))
    if dtype.kind == "f":
        numbers = values.to_numpy(np.float64, na_value=np.nan)
        if (zero := numbers == _SAS_ZERO).any():
            numbers = np.where(zero, 0.0, numbers)
        return pd.Series(numbers, values.index, name=values.name, copy=False)
    if dtype.kind in "OS" and not isinstance(dtype, pd.StringDtype):
        objects = values if dtype == np.dtype(object) else values.astype(object)
        if types.infer_dtype(objects) in ("bytes", "mixed"):
            return pd.Series(list(map(decoded, objects)), values.index, object, values.name)
    return values
