"""The standard classes."""

from pipelines.report.blocks import Block
from pipelines.report.context import AT_A_CHALLENGE, Context
from pipelines.report.sections.table_one import by_group


def blocks(context: Context) -> list[Block]:
    cohort = context.cohort()
    found: list[Block] = []
    severity, gold = cohort.ours("ers_severity"), cohort.ours("gold_airflow_grade")
    if severity and cohort.groups(severity).names:
        names = ("ers_pattern", "ers_severity")
        found.append(by_group(context, cohort, "ERS/ATS 2022 classes", names))
    if gold and context.has(f"visits where stage = 'post' and {gold} is not null"):
        # Whoever was tested counts, so that those without a grade show as missing.
        tested = context.cohort(f"stage = 'post' and not {AT_A_CHALLENGE}")
        title = "GOLD grade after a bronchodilator"
        found.append(by_group(context, tested, title, ("gold_airflow_grade",), selection=""))
    return found
