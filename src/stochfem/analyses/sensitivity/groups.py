"""The groups of inputs that a study names."""

from fnmatch import fnmatchcase

from stochfem.core.errors import InputError, suggest, within
from stochfem.numerics.probability.joint import Joint


def group_members(joint: Joint, groups: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return for each group the names of the independent sources of uncertainty that its patterns match.

    A source is an input, a field, or a block of correlated ones, which is named like a+b. An InputError is raised if a
    pattern matches nothing, or if a group holds only a part of a block.
    """
    source_of = {name: source for source in joint.groups for name in source.split("+")}
    members = {}
    for group, patterns in groups.items():
        with within("groups", group):
            names: set[str] = set()
            for pattern in patterns:
                matches = [name for name in source_of if fnmatchcase(name, pattern)]
                if not matches:
                    raise InputError(f"'{pattern}' is not a random input or a field; {suggest(pattern, source_of)}")
                names.update(matches)
            members[group] = sorted({source_of[name] for name in names})
            for name, source in source_of.items():
                if source in members[group] and name not in names:
                    raise InputError(f"'{name}' is correlated with an input of this group; add it to the group")
    return members
