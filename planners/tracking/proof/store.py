"""Proofs in files: in the cache, and in the plans that rest on them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from planners.tracking.game import Game
from planners.tracking.proof.check import Claim, ErrorSet, Proof
from planners.tracking.proof.search import least_proof, prove
from spp_env import cache
from spp_env.feedback.activity import Activity, doing
from spp_env.scenario.model import Authority
from spp_env.storage.archives import Archive, read_archive, write_archive

_KIND = "proof of a tube"


def _numbers(claim: Claim) -> list[float]:
    (drone, reference, wind, dt), blur, bound = claim
    return [float(number) for number in (*drone, *reference, wind, dt, blur, bound)]


def pack_proofs(proofs: Sequence[Proof]) -> dict[str, np.ndarray]:
    arrays = {"proof_claims": np.array([_numbers(p.claim) for p in proofs])} if proofs else {}
    for number, (_, errors) in enumerate(proofs):
        arrays |= {f"proof_{number}_starts": errors.starts, f"proof_{number}_sides": errors.sides}
    return arrays


def read_proofs(archive: Archive) -> tuple[Proof, ...]:
    """The proofs that a file holds, not yet checked."""
    if "proof_claims" not in archive:
        return ()
    proofs = []
    for number, row in enumerate(archive.array("proof_claims", np.float64, None, 10).tolist()):
        game = Game(Authority(*row[:3]), Authority(*row[3:6]), *row[6:8])
        starts = archive.array(f"proof_{number}_starts", np.int64, None)
        sides = archive.array(f"proof_{number}_sides", np.float64, None, 3)
        proofs.append(Proof(Claim(game, *row[8:]), ErrorSet(starts, sides)))
    return tuple(proofs)


def _cached(claim: Claim, search: Callable[[], Proof | None], question: str) -> Proof | None:
    """That no proof was found is kept too. Only what the check has accepted is written."""

    def save(proofs: tuple[Proof, ...], path: Path) -> None:
        write_archive(path, _KIND, 1, pack_proofs(proofs), compress=False)

    found = cache.fetch(
        cache.entry("tracking", __name__, question, _numbers(claim)),
        lambda path: read_proofs(read_archive(path, _KIND, 1)),
        doing(Activity.PROVING)(lambda: tuple(filter(None, [search()]))),
        save,
    )
    return found[0] if found else None


def proof_for(numerical: Claim, wanted: float | None) -> Proof | None:
    """A proof of the bound that is `wanted`, or else of the least bound, given the table's."""
    if wanted:
        claim = numerical._replace(bound=wanted)
        proof = _cached(claim, lambda: prove(claim), "this bound")
        if proof or wanted >= numerical.bound:
            return proof
    return _cached(numerical, lambda: least_proof(*numerical), "the least bound")
