"""`unecho.Dataset`, which annotations can name without loading the steps."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from unecho.accessor.methods import Dataset as Dataset
else:
    from xarray import Dataset as Dataset
