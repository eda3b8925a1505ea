"""`sensched analyze`: what can be said of a scenario without training."""

from pathlib import Path

from sensched.checks import tell
from sensched.commands.jobs import TRAINING, Job, shown
from sensched.problem.knowledge import Knowledge
from sensched.report.formats import print_table
from sensched.storage.runs import ANALYSIS, Run
from sensched.storage.scenario_file import digest, process_entries, scenario_digest
from sensched.tasks import analyzing
from sensched.tasks.building.assembly import build_processes, build_scenario
from sensched.tasks.building.channels import read_links

HEAT_MAP = "links.png"


def analyze(job: Job) -> float | None:
    """Returns the lower bound."""
    output, config = Run(job.folder), job.config
    job.refuse("does not apply to analyze", "resume")
    job.ignore("analyze", *TRAINING, "baseline", "evaluation")
    if not job.in_sweep:
        output.refuse_to_overwrite(ANALYSIS)
    if config["run"] is None and config["channel"].get("kind") == "trace":
        links = {link.name: link.outcomes for link in read_links(config["channel"])}
        knowledge = Knowledge(build_processes(config), len(links))
        inputs = digest([process_entries(knowledge.processes), links])
    else:
        if config["run"] is not None:
            job.refuse("belongs to the saved run", "system", "channel", "radio", "scenario_seed")
        scenario = (
            build_scenario(config)
            if config["run"] is None
            else Run(Path(str(config["run"])).expanduser()).scenario
        )
        links, inputs = (
            {},
            digest(
                [
                    scenario_digest(scenario),
                    config["optimum"],
                    config["channel"].get("_target_") and config["channel"],
                ]
            ),
        )
    if output.has(ANALYSIS) and (earlier := output.read(ANALYSIS)).get("inputs") == inputs:
        print(f"{output.folder.name}: already finished, so its result is reused", flush=True)
        return earlier["lower_bound"]
    if output.has(ANALYSIS):
        tell(f"{output.folder.name}: its inputs have changed, so it is analysed again")
    with job.progress() as progress:
        limits = {"optimum": config["optimum"], "threads": config["threads"], "progress": progress}
        analysis = analyzing.analyze_log(knowledge, links) if links else analyzing.analyze(scenario, **limits)
    for table in analysis.tables():
        print_table(table)
    if "link_success" in analysis.findings:
        analysis.plot(output.folder / HEAT_MAP)
        print(f"The heat map is in {shown(output.folder / HEAT_MAP)}")
    output.write(ANALYSIS, analysis.findings | {"inputs": inputs} if job.in_sweep else analysis.findings)
    print(f"Saved in {shown(output.folder / ANALYSIS)}")
    return analysis["lower_bound"]
