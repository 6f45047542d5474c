"""Decide what becomes of a granule's products when some of its scans have products already.

Each scan is to end in one file of each product, and no scan is ever given up. `process` replaces products by
worse ones of the same scans, and says so; a service does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from ...stages.compute.product import Product
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.assembly.reception import Comparison, compare
from ..pipeline.trimming import Trim
from .existing import Earlier, ExistingProducts, Scans

LINGERING = "stays, though newer products hold some of its scans, since none holds the rest"


@dataclass
class Decision:
    write: list[Product] = field(default_factory=list)
    replaced: list[Earlier] = field(default_factory=list)
    kept: str = ""  # why earlier products stay in place of some of these
    downgrade: str = ""  # in what these are worse than those that they replace
    lingering: list[Path] = field(default_factory=list)  # replaced in part: no other file has the rest of their scans
    trim: Trim | None = None  # nothing is written: the granule is to be made again from these rows alone


def scans_of(made: GranuleProducts) -> Scans:
    granule, runs = made.granule, made.reception.scans
    scanned = (runs[0][0], runs[-1][1]) if runs else None
    return Scans(granule.sensor.platform, granule.start, granule.end, granule.scan_seconds, scanned)


def decide(made: GranuleProducts, existing: ExistingProducts, recorded: Sequence[Earlier] | None) -> Decision:
    """`recorded` is what a service remembers of these scans. It is None if the operator has asked for the products."""
    granule, new, decision = made.granule, made.reception, Decision()
    known = [*existing.of(scans_of(made)), *(recorded or ())]
    known = [each for each in known if each.key == granule.key or each.reception.overlaps(new)]
    if any(each.path and not each.reception.inputs for each in known):  # a damaged file belies the record of it
        known = [each for each in known if each.path or each.key != granule.key]
    blocking = [each for each in known if not each.reception.is_held_by(new, granule.passed_on)]
    asked_for = {"", *(product.file_prefix for product in made.products)}
    held = [span for each in blocking if each.prefix in asked_for for span in each.reception.scans]
    if held and (rest := new.outside(held)) and not granule.cut_from:
        return Decision(trim=Trim.to(rest, made, {each.key for each in blocking}))

    for product in made.products:
        rivals = [each for each in known if each.prefix in ("", product.file_prefix)]
        if any(each in blocking for each in rivals):
            decision.kept = "fewer scans"
            continue
        results = [_compare(made, each) for each in rivals]
        shortfall = next((result.shortfall for result in results if result.order < 0), "")
        repeated = any(
            result.order == 0 and not each.path and each.checksum in (None, made.checksum)
            for each, result in zip(rivals, results, strict=True)
        )
        if recorded is not None and (shortfall or repeated):
            decision.kept = shortfall or "nothing new"
        else:
            decision.write.append(product)
            decision.replaced += [each for each in rivals if each not in decision.replaced]
            decision.downgrade = decision.downgrade or shortfall
    return decision


def _compare(made: GranuleProducts, earlier: Earlier) -> Comparison:
    if not earlier.reception.is_held_by(made.reception):
        return Comparison(1)  # a fuller reception has come, and the scans are being shared out anew
    return compare(made.reception, earlier.reception, made.granule.chosen_from)


def is_spare(earlier: Earlier, made: GranuleProducts, existing: ExistingProducts) -> bool:
    """Whether other files hold all its scans, now that the granule's are written. Only then may it be removed."""
    old = earlier.reception
    if old.is_held_by(made.reception):
        return True
    start, end = (datetime.fromtimestamp(seconds, UTC) for seconds in (old.scans[0][0], old.scans[-1][1]))
    around = existing.of(Scans(made.granule.sensor.platform, start, end, made.granule.scan_seconds))
    others = (each for each in around if each.prefix == earlier.prefix and each.path != earlier.path)
    return old.lies_within([span for each in others for span in each.reception.scans])
