"""What happens round every study: its folder, its report, and no partial answer in disguise."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from cosim.report.writing import write_report
from cosim.results.folder import ResultFolder
from cosim.results.result import Result, make_summary
from cosim.scenario.scenario import Scenario
from simulators.errors import SimulationError

Out = str | Path | bool | None


def deliver(
    command: str,
    scenario: Scenario | None,
    study: Callable[[ResultFolder | None], Result],
    out: Out,
    report: bool,
) -> Result:
    """Call `study`, and save its result in `out`. Only a study that streams needs the folder.

    If it stopped, save what there is and raise, with the partial result as the error's `.result`.
    """
    folder = ResultFolder(None if out is True else out, command, scenario) if out else None
    stop: SimulationError | KeyboardInterrupt | None = None
    try:
        result = study(folder)
    except (SimulationError, KeyboardInterrupt) as error:
        stop = error
        interrupted = isinstance(error, KeyboardInterrupt)
        reason = "Interrupted." if interrupted else str(error)
        summary = make_summary(command, scenario, [], reason, interrupted=interrupted)
        result = Result(summary, {}, scenario)

    if stop is None and result.summary["status"] != "stopped":
        return _keep(result, folder, report)

    kind = KeyboardInterrupt if result.summary.get("interrupted") else SimulationError
    stop = stop or kind(result.summary["stop_reason"])
    with suppress(SimulationError):  # a full disk must not hide why the study stopped
        result = _keep(result, folder, report)
    vars(stop)["result"] = result
    raise stop


def _keep(result: Result, folder: ResultFolder | None, report: bool) -> Result:
    if folder is None:
        return result
    saved = folder.save(result)
    if report:
        write_report(saved)
    return saved
