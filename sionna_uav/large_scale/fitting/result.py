"""What a fit returns, and how it prints."""

import math
import textwrap
from dataclasses import dataclass, field

from sionna_uav.large_scale.law import LargeScaleLaw


@dataclass(frozen=True, repr=False)
class FitResult:
    """A fitted law, and how far to trust it. Printing it gives the report.

    Whole heights are held out, in up to five interleaved folds. Rows that do not gather at three
    heights are cut into 20 blocks of space instead. The law warns outside the distances, heights
    and elevations that it saw, give or take 5%, 2 m and 1°.

    Attributes:
        law: The fitted law.
        rmse_db: The root mean square of the samples' path loss minus the law's.
        num_rows, num_dropped: The rows used, and those dropped for a NaN.
        standard_errors: For each fitted parameter, in its unit; inf if the data says nothing.
        on_bound: The names of the parameters that sit on a bound.
        undetermined: The names of the parameters that the data does not determine.
        held_out_rmse_db: The RMSE on rows that the fit had not seen, whole heights or blocks being
            held out in turn. NaN if all rows are at one place.
        standard_rmse_db: By scenario, that of TR 36.777 plus a fitted constant on the same folds.
    """

    law: LargeScaleLaw
    rmse_db: float
    num_rows: int
    num_dropped: int
    standard_errors: dict[str, float]
    on_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    _notes: tuple[str, ...]
    held_out_rmse_db: float = math.nan
    standard_rmse_db: dict[str, float] = field(default_factory=dict)
    _folds: str = ""

    def __repr__(self) -> str:
        lines = [
            f"{type(self.law).__name__} fitted to {self.num_rows} rows "
            f"({self.num_dropped} with NaN dropped): RMSE {self.rmse_db:.2f} dB",
            "",
            *self._comparison(),
        ]
        if self.standard_errors:
            lines += ["", f"  {'parameter':<21}{'value':>10}{'standard error':>16}"]
        for name, error in self.standard_errors.items():
            remarks = ["on a bound"] * (name in self.on_bound)
            remarks += ["not determined by the data"] * (name in self.undetermined)
            shown = f"{error:.2g}" if math.isfinite(error) else "-"
            value = getattr(self.law, name)
            lines.append(f"  {name:<21}{value:>10.4g}{shown:>16}  {', '.join(remarks)}".rstrip())
        notes = [textwrap.fill(f"- {note}", 96, subsequent_indent="  ") for note in self._notes]
        return "\n".join([*lines, "", *notes])

    def _comparison(self) -> list[str]:
        if not self.standard_rmse_db:
            return ["There is no held-out score: all rows are at one place."]
        scores = {f"TR 36.777 {k} plus a constant": x for k, x in self.standard_rmse_db.items()}
        best = min(scores, key=scores.__getitem__)
        lead = scores[best] - self.held_out_rmse_db
        verdict = f"The fit is better than the standard by {lead:.2f} dB."
        if lead <= 0:
            verdict = f"The standard is better than this fit by {-lead:.2f} dB: prefer {best}."
        rows = {"this fit": self.held_out_rmse_db, **scores}
        table = [f"  {name:<34}{value:>7.2f} dB" for name, value in rows.items()]
        return [f"RMSE on unseen rows, with {self._folds}:", *table, verdict]
