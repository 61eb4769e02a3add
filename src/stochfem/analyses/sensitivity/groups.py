"""The groups of inputs that a study names."""

from fnmatch import fnmatchcase

from stochfem.core.errors import InputError, suggest, within
from stochfem.numerics.probability.joint import Joint


def group_members(joint: Joint, groups: dict[str, list[str]]) -> dict[str, list[str]]:
    """Each group as the independent sources of uncertainty that it holds."""
    owner = {name: source for source in joint.groups for name in source.split("+")}
    found = {}
    for group, patterns in groups.items():
        with within("groups", group):
            names = {name for name in owner for pattern in patterns if fnmatchcase(name, pattern)}
            for pattern in patterns:
                if not any(fnmatchcase(name, pattern) for name in names):
                    raise InputError(f"'{pattern}' is not a random input or a field; {suggest(pattern, owner)}")
            found[group] = sorted({owner[name] for name in names})
            if split := [name for name in owner if owner[name] in found[group] and name not in names]:
                raise InputError(f"'{split[0]}' is correlated with an input of this group; add it to the group")
    return found
