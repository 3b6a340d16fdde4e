"""The keys under `queue`."""

from typing import Annotated, Literal

from pydantic import Field

from pypsa_largeloads.study.values import Positive, Section, Share, key


class Queue(Section):
    """The terms on which `queue` and `connect` answer requests."""

    sharing: Literal["proportional", "order", "priority"] = key(
        "Projects behind one limit share it by their requests, by the order of their rows, or by "
        "the list's column `priority`, in which 1 comes first.",
        "proportional",
    )
    curtailment: Annotated[Share, Field(lt=1)] = key(
        "The share of its yearly energy that a flexible MW may lose.", 0.005
    )
    max_usd_per_mw_year: Positive = key(
        "A MW is left waiting if serving it a year sooner would cost more than about this.", 1e8
    )
