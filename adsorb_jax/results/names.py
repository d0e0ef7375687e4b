"""The names and symbols that papers use for the built-in models. A label of the user's own stays as it is."""

import re

# Text between these two is a subscript. They are private-use characters, which each kind of output then sets.
LOWER, RAISE = "\ue000", "\ue001"
SUBSCRIPT = re.compile(f"{LOWER}([^{LOWER}{RAISE}]*){RAISE}")

_MODELS = {
    **{each: each.title() for each in ("henry", "langmuir", "freundlich", "jovanovic", "temkin", "sips", "khan")},
    **{each: each.title() for each in ("moreau", "elovich", "avrami", "clark")},
    **{
        each: each.title().replace("_", "–")
        for each in (
            *("redlich_peterson", "langmuir_freundlich", "jovanovic_freundlich", "dubinin_radushkevich"),
            *("dubinin_polanyi", "weber_morris", "yoon_nelson"),
        )
    },
    **{"toth": "Tóth", "bet": "BET", "gab": "GAB", "bi_langmuir": "Bi-Langmuir", "tri_langmuir": "Tri-Langmuir"},
    **{f"pseudo_{each}_order": f"Pseudo-{each}-order" for each in ("first", "second")},
    **{f"{each}_order": f"{each.title()} order" for each in ("zero", "first", "second")},
    **{"nth_order": "Order n", "dose_response": "Dose–response", "extended_langmuir": "Extended Langmuir"},
    **{
        f"competitive_{key}": f"Competitive {e}"
        for key, e in [("langmuir", "Langmuir"), ("sips", "Sips"), ("toth", "Tóth")]
    },
}
_LAWS = {"_van_t_hoff": "–van ’t Hoff", "_arrhenius": "–Arrhenius"}
_K = {
    **{"henry": "K_H", "langmuir": "K_L", "freundlich": "K_F", "sips": "K_S", "toth": "K_T", "temkin": "A_T"},
    **{"jovanovic": "K_J", "redlich_peterson": "K_RP", "khan": "K_K", "moreau": "K_M", "yoon_nelson": "k_YN"},
    **{"pseudo_first_order": "k_1", "pseudo_second_order": "k_2", "weber_morris": "k_id", "avrami": "k_AV"},
    **{"zero_order": "k_0", "first_order": "k_1", "second_order": "k_2", "nth_order": "k_n", "clark": "r"},
}
_SYMBOLS = {
    **{
        "time": "t",
        "c0": "C_0",
        "ce": "C_e",
        "c": "C",
        "ratio": "C/C_0",
        "absorbance": "A",
        "volume": "V",
        "mass": "m",
    },
    **{"alpha": "α", "beta": "β", "tau": "τ", "temperature": "T", "k_enthalpy": "ΔH", "k_energy": "E_a"},
    **{"k1": "K_1", "k2": "K_2", "q_max1": "q_max,1", "q_max2": "q_max,2", "q_scale": "q_s", "interaction": "I"},
}
# Of the derived constants that a paper's table holds.
CUSTOMARY = {
    **{"separation_factor": "R_L", "separation_factor_at_lowest": "R_L", "inverse_n": "1/n", "half_time": "t_½"},
    **{"initial_rate": "h", "c_bet": "C_BET", "surface_area": "S_BET", "k_thomas": "k_Th", "q_thomas": "q_Th"},
    **{"k_bohart_adams": "k_BA", "n_bohart_adams": "N_0", "q_yan": "q_Y"},
    **{"breakthrough_time": "t_b", "exhaustion_time": "t_e", "breakthrough_volume": "V_b", "exhaustion_volume": "V_e"},
}


def stem_of(label: str) -> str:
    """Without its group."""
    return label.partition("[")[0] if label.endswith("]") and label[0] != "[" else label


def _base(label: str) -> tuple[str, str]:
    stem = stem_of(label)
    return next(((stem.removesuffix(end), words) for end, words in _LAWS.items() if stem.endswith(end)), (stem, ""))


def model_name(label: str) -> str:
    """Without its group."""
    base, law = _base(label)
    return _MODELS[base] + law if base in _MODELS else stem_of(label)


def lowered(symbol: str) -> str:
    """K_L with its subscript marked."""
    return re.sub(r"_([^\s/]+)", rf"{LOWER}\1{RAISE}", symbol, count=1)


def usual_symbol(name: str) -> str:
    return lowered(_SYMBOLS.get(name) or name)


def symbol(label: str, name: str) -> str:
    """Of a quantity of the model with this label."""
    base, (own, bracket, group) = _base(label)[0], name.partition("[")
    if base not in _MODELS:
        return name
    if own in ("k", "k_ref") and base in _K:
        own = _K[base] + own[1:].replace("_", "," if "_" in _K[base] else "_")
    elif base in ("bet", "gab") and own == "q_max":
        own = "q_m"
    return lowered(CUSTOMARY.get(own) or _SYMBOLS.get(own) or own) + f" {bracket}{group}" * bool(bracket)


def typeset_unit(unit: str) -> str:
    unit = re.sub(r"^\(([^()]*)\)$", r"\1", unit)
    unit = re.sub(r"\bu(?=g|L|mol|M\b)", "µ", unit).replace("degC", "°C")
    return re.sub(r"\^([23])(?![.\d])", lambda power: "²³"[int(power[1]) - 2], unit).replace("^0.5", "^½")
