"""The stages after synthesis, in their order: verification, simulation, export, report."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from synth.apart import Verification
from synth.case import Case
from synth.checking import verification_files, verified
from synth.contract import Effort
from synth.designs import Design, synthesise
from synth.digests import design_digest, naming_design
from synth.errors import Infeasible, SynthError, blaming
from synth.exhibits import Exhibit, Listing
from synth.export import FOLDERS, firmware
from synth.export.packages import kinds_in
from synth.files import json_bytes, write_files
from synth.shipping import rejection_of, saved_form
from synth.simulation.scenarios import DEFAULT_RUNS, scenarios_of
from synth.simulation.validation import Progress, Validation, silently, validate
from synth.simulation.workers import Mapper
from synth.studies.brief import brief
from synth.studies.common import side_by_side, studies
from synth.studies.cross_check import biases_suffice
from synth.studies.fragility import weaknesses
from synth.studies.sensitivity import sensitivities
from synth.studies.stand_in import FILTER_ALONE, stand_in


@dataclass(frozen=True)
class Outcome:
    design: Design
    verification: Verification
    validation: Validation
    folder: Path
    """Where the files went."""
    files: tuple[str, ...]
    obstacle: str | None = None
    """Why the export holds parameter files but no C."""
    formats: str | None = None
    """Which number format each side's C is in, and why."""

    @property
    def accepted(self) -> bool:
        return self.verification.verdict == "proved" and self.validation.verdict != "missed"


def default_folder(case: Case, suffix: str = "") -> Path:
    """build/<name>, with the name made safe to be one folder's."""
    return Path("build") / ((re.sub(r"[^\w.+ -]", "_", case.name).strip(". ")[:100] or "case") + suffix)


def deliver(
    made: Design,
    folder: Path,
    *,
    runs: int | None = None,
    seed: int = 0,
    compare: bool = False,
    progress: Progress = silently,
) -> Outcome:
    """Verify, simulate, export and report.

    A design that fails is not exported. If the folder holds an accepted design, that one stays and
    the evidence against the new one goes to a folder beside it.
    """
    document = made.document()
    progress("Verifying", 0.0)
    verification = verified(document, made.case.source)
    runs = runs if verification.verdict == "proved" else 0
    validation = examined(made, verification, runs, seed, compare, map, progress)
    outcome = Outcome(made, verification, validation, folder, ())
    files = {"design.json": json_bytes(document)}
    if outcome.accepted:
        progress("Exporting", 0.0)
        with blaming(made.case.source):
            exported = firmware(made)
        files |= exported.files | exported.packaged(kinds_in(folder))
        outcome = replace(outcome, obstacle=exported.obstacle, formats=exported.formats)
    elif _holds_accepted_design(folder):
        place = folder if folder.name not in ("", "..") else folder.resolve()
        folder = place.with_name(f"{place.name}.rejected")
    files |= _evidence(outcome, document, design_digest(document), progress)
    write_files(folder, files, supersede=FOLDERS)
    return replace(outcome, folder=folder, files=tuple(files))


def save(made: Design, folder: Path, runs: int | None = 0, seed: int = 0) -> None:
    outcome = deliver(made, folder, runs=runs, seed=seed)
    unproved = [claim.name for claim in outcome.verification.failures]
    if not outcome.accepted:
        problem = f"not exported, because {rejection_of(unproved, outcome.validation.missed)}"
        raise Infeasible(problem, file=made.case.source, remedy=f"See {outcome.folder / 'report.html'}.")


def unmet_requirements(made: Design, folder: Path) -> list[str]:
    """Found by simulation, unless the folder holds this design and so its own evidence."""
    if saved_form(made, folder) or not made.case.tables.requirements.model_dump(exclude_none=True):
        return []
    with blaming(made.case.source):
        return validate(stand_in(made), None, 0, map).missed


def simulate(
    made: Design,
    folder: Path,
    *,
    runs: int | None = None,
    seed: int = 0,
    compare: bool = False,
    mapper: Mapper = map,
    progress: Progress = silently,
) -> Outcome:
    """Simulate a saved design again, and renew the evidence beside it."""
    document = made.document()
    progress("Verifying", 0.0)
    verification = verified(document, made.case.source)
    outcome = Outcome(
        made, verification, examined(made, verification, runs, seed, compare, mapper, progress), folder, ()
    )
    files = _evidence(outcome, document, design_digest(saved_form(made, folder) or document), progress)
    write_files(folder, files)
    return replace(outcome, files=tuple(files))


def examined(
    made: Design,
    verification: Verification,
    runs: int | None,
    seed: int,
    compare: bool = False,
    mapper: Mapper = map,
    progress: Progress = silently,
) -> Validation:
    """The scenarios' figures, with the first screen and the studies."""
    with blaming(made.case.source):
        tried = stand_in(made)
        # Where biases added to the log have tried the whole detector, its filter is a side study.
        aside = biases_suffice(made) and not made.case.tables.requirements.model_dump(exclude_none=True)
        validation = validate(tried, runs, seed, mapper, progress, 0.05 if aside else 1.0)
        progress("Studying the design", 0.0)
        fewest = min((result.runs for result in validation.scenarios), default=0)
        found = sensitivities(tried, seed, fewest) if fewest and not biases_suffice(made) else {}
        opening = brief(made, verification, validation, found, weaknesses(tried, seed, fewest))
        exhibits = [] if aside else studies(tried, validation, found)
        caveats = [*(made.calibration or {}).get("caveats", ()), *validation.caveats]
        if tried is not made and validation.scenarios and validation.requirements:
            caveats.append(f"The requirements are judged without the checks. {FILTER_ALONE}")
        if made.method.exhibits:
            effort = Effort(DEFAULT_RUNS if runs is None else min(runs, DEFAULT_RUNS), seed)
            effort = replace(effort, runs=0) if aside else effort
            exhibits += made.method.exhibits(made, effort)
        if validation.scenarios and (compare or made.settings.variant == "published"):
            progress("Simulating the other variant", 0.0)
            exhibits.insert(0, _comparison(made, validation, runs, mapper))
    return validation.model_copy(
        update={"brief": opening, "exhibits": tuple(exhibits), "caveats": tuple(caveats)}
    )


def _comparison(made: Design, validation: Validation, runs: int | None, mapper: Mapper) -> Exhibit:
    other = "recommended" if made.settings.variant == "published" else "published"
    scenarios = [scenario.model_dump(mode="json", exclude_none=True) for scenario in scenarios_of(made)]
    try:
        twin = synthesise(made.case.replace({"detector.variant": other, "scenario": scenarios}))
        return side_by_side(
            {made.settings.variant: validation, other: validate(twin, runs, validation.seed, mapper)}
        )
    except SynthError as error:
        return Listing(
            title=f"No {other} variant to compare with",
            basis="computed",
            columns=(),
            rows=(),
            note=error.problem,
        )


def _evidence(
    outcome: Outcome, document: Mapping[str, Any], digest: str, progress: Progress
) -> dict[str, bytes]:
    from synth.apart import design_page

    progress("Writing the report", 0.0)
    validation = naming_design(json.loads(outcome.validation.model_dump_json()), digest)
    return verification_files(outcome.verification, outcome.design.case.name, digest) | {
        "validation.json": json_bytes(validation),
        "report.html": design_page(document, outcome.verification.document(), validation).encode(),
    }


def _holds_accepted_design(folder: Path) -> bool:
    """Any design counts, unless it was never exported and its own evidence says that it failed."""

    def verdict(name: str) -> Any:
        try:
            return json.loads((folder / name).read_bytes())["verdict"]
        except (OSError, ValueError, KeyError, TypeError):
            return None

    failed = (
        verdict("verification.json") in ("refuted", "undecided") or verdict("validation.json") == "missed"
    )
    return (folder / "design.json").exists() and (not failed or (folder / "node").exists())
