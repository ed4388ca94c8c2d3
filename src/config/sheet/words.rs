//! Recognises the booleans, error values and total labels that spreadsheets write, in common
//! languages.

const TRUE: [&str; 22] = [
    "true",
    "yes",
    "y",
    "1",
    "x",
    "wahr",
    "ja",
    "vrai",
    "oui",
    "verdadero",
    "sí",
    "si",
    "sì",
    "vero",
    "verdadeiro",
    "sim",
    "waar",
    "sant",
    "sand",
    "tosi",
    "prawda",
    "истина",
];
const FALSE: [&str; 20] = [
    "false", "no", "n", "0", "falsch", "nein", "faux", "non", "falso", "não", "onwaar", "nee",
    "falskt", "falsk", "usann", "nej", "nei", "epätosi", "fałsz", "ложь",
];
const TOTALS: [&str; 16] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "summe",
    "zwischensumme",
    "gesamt",
    "gesamtsumme",
    "gesamtergebnis",
    "ergebnis",
    "totaal",
    "eindtotaal",
    "totale",
    "totaux",
    "totalt",
    "summa",
];
/// The translations of `#N/A`, which unlike other error values end in neither `!` nor `?`.
const NOT_AVAILABLE: [&str; 7] = ["#N/A", "#NV", "#N/D", "#N/B", "#I/T", "#SAKNAS", "#Н/Д"];

/// Returns the boolean that a cell stands for, or `None` if it is not a word for either.
pub fn truth_value(text: &str) -> Option<bool> {
    let word = text.trim().to_lowercase();
    [(true, &TRUE[..]), (false, &FALSE[..])]
        .into_iter()
        .find(|(_, words)| words.contains(&&*word))
        .map(|(truth, _)| truth)
}

/// Returns whether a cell holds an error value, such as `#N/A`, `#REF!`, `#NAME?`, LibreOffice's
/// `Err:502`, or the `####` of a column that is too narrow.
pub fn is_error(text: &str) -> bool {
    let is_named =
        text.starts_with('#') && text.ends_with(['!', '?']) && !text.contains(char::is_lowercase);
    let is_numbered = text
        .strip_prefix("Err:")
        .is_some_and(|number| number.parse::<u16>().is_ok());
    let is_overflow = text.len() > 2 && text.bytes().all(|byte| byte == b'#');
    is_named || is_numbered || is_overflow || NOT_AVAILABLE.contains(&text)
}

/// Returns whether a cell labels a row of totals, such as `Total`, `Grand total:` or `Sales Total`.
pub fn labels_totals(text: &str) -> bool {
    text.to_lowercase()
        .split(|letter: char| !letter.is_alphabetic())
        .any(|word| TOTALS.contains(&word))
}
