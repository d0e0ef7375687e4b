"""The verb `analyze`: run an analysis that a model library has registered."""

from adsorb_jax.analysis.context import AnalysisContext
from adsorb_jax.analysis.study_model import StudyModel
from adsorb_jax.execution.devices import on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.model import registry
from adsorb_jax.results.analysis import AnalysisResult
from adsorb_jax.study.loading import StudyLike, contents_of


@tells_of_compiling
@on_its_device
def analyze(name: str, study: StudyLike, *, progress: Progress = silent) -> AnalysisResult:
    """Run the analysis that a model library has registered as `name`.

    Args:
        name: That of the analysis. Its settings are the study's `[analysis.NAME]`.
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        An `AnalysisResult`.
    """
    analysis, contents = registry.load("analyses", name), contents_of(study)
    subjects = [
        StudyModel(contents, label, part, progress)
        for label, entry in contents.entries.items()
        for part in entry.bindings
    ]
    case = AnalysisContext(subjects, progress, contents.name, name, contents.spec.analysis.get(name, {}))
    tables, warnings = analysis(case)
    of_fits = [each for subject in subjects for each in subject.warnings]
    return AnalysisResult(name, tables, list(dict.fromkeys([*contents.notices(contents.entries), *of_fits, *warnings])))
