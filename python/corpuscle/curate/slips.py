"""A condition on a field that is misspelled would reject every record, so such a field is refused."""

from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, suppress

from corpuscle.curate.conditions import Condition, bad_condition, listing
from corpuscle.curate.plan import Plan
from corpuscle.curate.reading import ShardReader
from corpuscle.curate.shards import Shard
from corpuscle.errors import FileError, InputError, collecting_warnings
from corpuscle.io.tables import TEXTS
from corpuscle.jobs import running

#: The shards whose first records are searched for a field.
_SEARCHED_SHARDS = 32


def _expecting(plan: Plan) -> list[Condition]:
    """The conditions that expect records to have a field of their own."""
    rare = {condition.field for condition in plan.conditions if condition.mentions_null}
    return [each for each in plan.conditions if each.field in plan.own_fields and each.field not in rare]


def refuse_unseen(
    plan: Plan, has_field: Callable[[str], bool], names: Collection[str], may_be_rare: bool
) -> None:
    """Fails for a field that the first records lack. `names` are those that they have."""
    for condition in _expecting(plan):
        if not has_field(condition.field):
            known = listing([*plan.new_fields, *names], condition.field)
            advice = f'; if few records have it, add the condition "{condition.field} != null"' * may_be_rare
            raise bad_condition(
                condition.text, f"names no field of the first records, which have {known}{advice}"
            )


def check_fields(plan: Plan, shards: Sequence[Shard], threads: int | None) -> None:
    """`refuse_unseen` for the first records of some of the shards."""
    unseen = {condition.field for condition in _expecting(plan)}
    names: dict[str, None] = {}
    has_json = False
    with running(threads) as job, collecting_warnings():
        for shard in shards[:: len(shards) // _SEARCHED_SHARDS + 1]:
            if not unseen:
                return
            with suppress(InputError, FileError), ExitStack() as stack:
                reader = ShardReader(shard, list(unseen), (), job, stack, TEXTS)
                names |= dict.fromkeys(reader.names)
                has_json |= reader.format.startswith("json")
                unseen = {field for field in unseen if not reader.has_field(field)}
    if names:
        refuse_unseen(plan, lambda field: field not in unseen, names, may_be_rare=has_json)
