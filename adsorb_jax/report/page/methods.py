"""A methods paragraph to adapt for a paper, with its sources, and what is needed to repeat the result."""

import hashlib
import json
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import PurePath

from adsorb_jax.report.comparison import energies_of
from adsorb_jax.report.fits import has, rivals
from adsorb_jax.report.page.verdict import is_profiled
from adsorb_jax.report.text import joined, percent
from adsorb_jax.results.base import AbstractResult
from adsorb_jax.results.design import CampaignResult, DesignResult, SweepResult
from adsorb_jax.results.fit import FitResult, SampleResult
from adsorb_jax.results.names import model_name
from adsorb_jax.study.design.criteria import takes_draws
from adsorb_jax.study.study import StudyContents

# A source is listed when the paragraph holds its key.
_SOURCES = {
    "Bradbury and others 2018": "Bradbury, J. and others (2018). JAX, github.com/jax-ml/jax.",
    "Marquardt 1963": "Marquardt, D. W. (1963). J. Soc. Ind. Appl. Math. 11, 431–441.",
    "Hurvich and Tsai 1989": "Hurvich, C. M. and Tsai, C.-L. (1989). Biometrika 76, 297–307.",
    "Kober 2019": (
        "Kober, R. (2019). Planejamentos sequenciais ótimos de experimentos aplicados à adsorção em sistemas "
        "líquido-sólido. MSc dissertation, UFRGS."
    ),
    "Hunter and Reiner 1965": "Hunter, W. G. and Reiner, A. M. (1965). Technometrics 7, 307–323.",
    "Box and Hill 1967": "Box, G. E. P. and Hill, W. J. (1967). Technometrics 9, 57–71.",
    "Box and Lucas 1959": "Box, G. E. P. and Lucas, H. L. (1959). Biometrika 46, 77–90.",
    "Buzzi-Ferraris and Forzatti 1983": "Buzzi-Ferraris, G. and Forzatti, P. (1983). Chem. Eng. Sci. 38, 225–232.",
    "Schwaab and others 2006": "Schwaab, M. and others (2006). Chem. Eng. Sci. 61, 5791–5806.",
    "Schwaab and others 2008": "Schwaab, M., Monteiro, J. L. and Pinto, J. C. (2008). Chem. Eng. Sci. 63, 2408–2419.",
    "Atkinson and Fedorov 1975": "Atkinson, A. C. and Fedorov, V. V. (1975). Biometrika 62, 57–70.",
    "Kiefer and Wolfowitz 1960": "Kiefer, J. and Wolfowitz, J. (1960). Can. J. Math. 12, 363–366.",
    "Brunauer and others 1938": "Brunauer, S., Emmett, P. H. and Teller, E. (1938). J. Am. Chem. Soc. 60, 309–319.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). J. Mach. Learn. Res. 15, 1593–1623.",
    "Vehtari and others 2017": "Vehtari, A., Gelman, A. and Gabry, J. (2017). Stat. Comput. 27, 1413–1432.",
}
_CRITERIA = {
    "d": "Box and Lucas 1959",
    "hunter_reiner": "Hunter and Reiner 1965",
    "box_hill": "Box and Hill 1967",
    "buzzi_ferraris": "Buzzi-Ferraris and Forzatti 1983",
    "schwaab_2006": "Schwaab and others 2006",
    "schwaab_2008": "Schwaab and others 2008",
    "t": "Atkinson and Fedorov 1975",
}
_NOISE = {
    "unknown": "a constant variance estimated from the residuals",
    "known": "the stated variances",
    "replicates": "the variance of each group of replicates",
    "pooled": "the pooled variance of the replicates",
    "formula": "variances given by a formula",
    "determinant": "the determinant of the residuals' cross-products as the objective",
}
_SEARCHES = {"multistart": "from many starts", "swarm": "after a particle swarm", "local": "from the given values"}
_COVARIANCES = {"gauss_newton": "linearised", "sandwich": "sandwich", "hessian": "Hessian's"}


def _of_fit(contents: StudyContents, fitted: FitResult) -> list[str]:
    section, kind = contents.spec.fit, fitted.noise.kind
    noise = _NOISE.get(kind, f"the {kind} noise model")
    if contents.spec.datasets:
        noise = "each data set's own noise model"
    search, covariance = _SEARCHES[section.search], _COVARIANCES[section.covariance]
    words = [
        f"Parameters were estimated by nonlinear least squares (Marquardt 1963) {search}, with {noise}.",
        f"Standard errors come from the {covariance} covariance, and intervals are at {percent(fitted.confidence)}.",
    ]
    if any(map(is_profiled, fitted.models.values())):
        words.append("Intervals by profile come from the profile likelihood.")
    if any(each.adequacy is not None for each in fitted.models.values()):
        words.append(
            f"A model was rejected when a χ² test of its misfit gave less than {fitted.adequacy_level:g} (Kober 2019)."
        )
    elif any(len(each) > 1 for each in rivals(fitted)):
        words.append(
            "Models were ranked by Akaike weights from AICc (Hurvich and Tsai 1989), and rejected when a rival fitted "
            f"better by an F test, at an overall level of {fitted.adequacy_level:g}."
        )
    if flawed := dict.fromkeys(model_name(label) for label, each in fitted.models.items() if has(each, "lack_of_fit")):
        some = " in at least one group" * bool(section.by)
        words.append(
            f"Tests of the replicates or of the residuals' pattern showed a lack of fit of {joined(flawed)}{some}."
        )
    return [*_of_data(contents), *words, *_of_findings(fitted)]


def _of_data(contents: StudyContents) -> Iterator[str]:
    if contents.sheet and contents.sheet.line:
        yield f"Concentrations were read off a calibration line, with {contents.sheet.line}."
    if any(each.kind == "batch_equilibrium" for each in contents.bindings.values()):
        yield "Each isotherm was fitted to the equilibrium concentrations, through the mass balance of each flask."
    if headers := contents.spec.fit.group_headers:
        yield f"The data were fitted separately for each {' and '.join(headers)}."


def _of_findings(fitted: FitResult) -> Iterator[str]:
    for found in list(energies_of(fitted).values())[:1]:
        yield (
            f"ΔH° and ΔS° come from the least-squares line of ln K against 1/T, and ΔG° is −RT ln K, where K is "
            f"{found.constant} (standard state: {found.standard_state})."
        )
        if found.isosteric_model:
            yield (
                f"Isosteric heats come from the Clausius–Clapeyron equation, applied to the fits of "
                f"{model_name(found.isosteric_model)}."
            )
    derived = [each.derived for each in fitted.models.values()]
    if any("surface_area" in each for each in derived):
        yield "The surface area comes from the BET line (Brunauer and others 1938), with 0.162 nm² for a molecule."
    if any(each.keys() & {"stoichiometric_time", "stoichiometric_volume"} for each in derived):
        yield "The area above the breakthrough curve was integrated by the trapezium rule; breakthrough is C/C₀ = 0.05."


def _of_result(contents: StudyContents, result: AbstractResult) -> list[str]:
    if isinstance(result, DesignResult | SweepResult):
        source = f" ({_CRITERIA[result.criterion]})" if result.criterion in _CRITERIA else ""
        drawn = contents.spec.design.uncertainty or takes_draws(contents)
        where = "over draws of the parameters" if drawn else "at the current parameter values"
        words = [f"Further runs were proposed to maximise the criterion {result.criterion}{source}, {where}."]
        proven = isinstance(result, DesignResult) and result.efficiency_bound is not None
        return (
            words
            + ["The equivalence theorem (Kiefer and Wolfowitz 1960) bounds its efficiency over the candidates."]
            * proven
        )
    if isinstance(result, SampleResult):
        how = (
            "the No-U-Turn sampler (Hoffman and Gelman 2014)" if result.method == "nuts" else "Laplace's approximation"
        )
        return [
            f"Posteriors were drawn by {how}, in {result.chains} chains of {result.draws} draws, and models compared "
            "by leave-one-out cross-validation (Vehtari and others 2017)."
        ]
    if isinstance(result, CampaignResult):
        return [
            f"For each strategy and scenario, {result.campaigns} campaigns were simulated with normal errors; "
            "the models were refitted and judged after every run."
        ]
    return []


def paragraph(contents: StudyContents, result: AbstractResult, fitted: FitResult | None) -> tuple[str, list[str]]:
    first = f"Computed with adsorb-jax {version('adsorb-jax')}, with derivatives from JAX (Bradbury and others 2018)."
    text = " ".join([first, *(_of_fit(contents, fitted) if fitted else ()), *_of_result(contents, result)])
    return text, sorted(source for key, source in _SOURCES.items() if key in text)


def provenance(contents: StudyContents) -> list[tuple[str, str]]:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("adsorb-jax", "jax", "numpy", "scipy"))
    inputs = {PurePath(contents.name).name: contents.digest} if contents.digest else {}
    tables = [each.sheet.whole for each in contents.bindings.values() if each.sheet]
    tables += [each.table for each in contents.candidates.values() if not each.streamed]
    for table in {each.source: each for each in tables}.values():
        cells = None if table.digest else hashlib.sha256(json.dumps([table.headers, table.rows]).encode()).hexdigest()
        inputs[PurePath(table.source).name] = table.digest or str(cells)
    inputs |= {f"the candidates' {name}": e.fingerprint.hex() for name, e in contents.candidates.items() if e.streamed}
    return [
        ("Versions", f"{libraries}, Python {platform.python_version()}"),
        ("Seed", str(contents.spec.seed)),
        *((f"SHA-256 of {name}", digest) for name, digest in inputs.items()),
    ]
