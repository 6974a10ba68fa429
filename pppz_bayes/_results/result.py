"""The base of `Zeros`, `Extrema`, `Modes` and `Branches`: how they print and how they pickle."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .doubts import HasDoubts

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result(HasDoubts):
    """It prints as a headline, a table and its doubts, and pickles as its Dataset's contents."""

    _rows_shown: ClassVar[int] = 20
    _digits_shown: ClassVar[int] = 10

    def to_xarray(self) -> xr.Dataset:
        raise NotImplementedError

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Self:
        raise NotImplementedError

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame:
        raise NotImplementedError

    def _format(self) -> dict[str, Any]:
        digits = self._digits_shown
        return {"max_rows": self._rows_shown, "float_format": lambda value: f"{value:.{digits}g}"}

    def __repr__(self) -> str:
        table = self._table()
        lines = [self._headline()]
        if len(table):
            lines.append(table.to_string(**self._format()))
        return "\n".join(lines + self._doubt_lines())

    def _repr_html_(self) -> str:
        table = self._table().to_html(**self._format())
        doubts = "".join(f"<p>{escape(line)}</p>" for line in self._doubt_lines())
        return f"<p>{escape(self._headline())}</p>{table}{doubts}"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._from_dict, (self.to_xarray().to_dict(data="array"),)

    @classmethod
    def _from_dict(cls, contents: dict[str, Any]) -> Self:
        """Pickles call this by name, so the name must stay."""
        import xarray as xr

        return cls.from_xarray(xr.Dataset.from_dict(contents))
