//! Parses numbers as spreadsheets write them, and normalises them to the form `-45000.25`, the only
//! one that rules compare.

const DECIMAL_MARKS: [char; 2] = ['.', ','];
/// The thousands separators, besides whichever of `DECIMAL_MARKS` is not the decimal mark.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
const CURRENCY_SIGNS: &str = "$€£¥₹₩₽₺₪₴฿";
const CURRENCY_WORDS: [&str; 8] = ["kr", "kr.", "zł", "Kč", "Fr.", "Ft", "R$", "US$"];

/// Parses `text` twice: with a point as the decimal mark, and with a comma. `1,000` has both
/// interpretations, and `1,5` only the second. Each is in the normal form, or is `None` if the text
/// is no number when read that way.
pub fn interpretations(text: &str) -> [Option<String>; 2] {
    let Some((is_negative, digits)) = strip_sign_and_currency(text) else {
        return [None, None];
    };
    let sign = if is_negative { "-" } else { "" };
    DECIMAL_MARKS.map(|mark| Some(format!("{sign}{}", parse_unsigned(digits, mark)?)))
}

/// Returns the decimal mark, if the text can be read with only one of the two.
pub fn unambiguous_mark(interpretations: &[Option<String>; 2]) -> Option<char> {
    match interpretations {
        [Some(_), None] => Some('.'),
        [None, Some(_)] => Some(','),
        _ => None,
    }
}

/// Strips the sign and the currency, and returns whether the number is negative, and its digits.
/// Accountants write a negative number in parentheses, or with a trailing minus.
fn strip_sign_and_currency(text: &str) -> Option<(bool, &str)> {
    let start = text.find(|letter: char| letter.is_ascii_digit())?;
    let end = text.rfind(|letter: char| letter.is_ascii_digit())? + 1;
    let before = text.get(..start)?;
    let after = text.get(end..)?;
    // A number may start with its decimal mark, as in `.5`.
    let has_bare_mark = before.ends_with(DECIMAL_MARKS)
        && !CURRENCY_WORDS.iter().any(|word| before.ends_with(word));
    let start = start - usize::from(has_bare_mark);
    let before = text.get(..start)?;
    let is_bracketed = before.contains('(') && after.contains(')');
    let is_sign = |letter: char| "+-−".contains(letter) || (is_bracketed && "()".contains(letter));
    let is_currency = |side: &str| {
        let rest: String = side
            .chars()
            .filter(|letter| !is_sign(*letter) && !letter.is_whitespace())
            .collect();
        // Any three capitals pass for an ISO 4217 code, such as `CHF`.
        let is_code = rest.len() == 3 && rest.bytes().all(|byte| byte.is_ascii_uppercase());
        is_code
            || CURRENCY_WORDS.contains(&&*rest)
            || rest.chars().all(|letter| CURRENCY_SIGNS.contains(letter))
    };
    let minuses = [before, after]
        .map(|side| side.matches(['-', '−']).count())
        .iter()
        .sum::<usize>()
        + usize::from(is_bracketed);
    (is_currency(before) && is_currency(after) && minuses <= 1)
        .then_some((minuses == 1, text.get(start..end)?))
}

/// Returns the normal form of `text`, read with `mark` as its decimal mark.
fn parse_unsigned(text: &str, mark: char) -> Option<String> {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    if let Some((mantissa, exponent)) = text.split_once(['E', 'e']) {
        let number: f64 = format!("{}e{exponent}", mantissa.replace(mark, "."))
            .parse()
            .ok()?;
        return (number.is_finite() && (mark == '.' || !mantissa.contains('.')))
            .then(|| number.to_string());
    }
    let (whole, fraction) = text
        .split_once(mark)
        .map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
    let whole = if whole.is_empty() { "0" } else { whole };
    let groups: Vec<_> = whole
        .split(|letter| DECIMAL_MARKS.contains(&letter) || GROUP_MARKS.contains(&letter))
        .collect();
    let has_valid_grouping = match groups.as_slice() {
        // In India the groups before the last have two digits.
        [first, middle @ .., last] => {
            first.len() <= 3
                && !first.starts_with('0')
                && last.len() == 3
                && [2, 3]
                    .iter()
                    .any(|size| middle.iter().all(|group| group.len() == *size))
        }
        _ => true,
    };
    let is_number = has_valid_grouping && groups.iter().copied().chain(fraction).all(is_digits);
    is_number.then(|| {
        groups.concat()
            + &fraction
                .map(|digits| format!(".{digits}"))
                .unwrap_or_default()
    })
}

#[cfg(test)]
mod tests {
    use super::interpretations;

    fn distinct(text: &str) -> Vec<String> {
        let mut found: Vec<_> = interpretations(text).into_iter().flatten().collect();
        found.dedup();
        found
    }

    #[test]
    fn every_spelling_of_a_number_reads_the_same() {
        let spellings = [
            "45000.25",
            "45,000.25",
            "45000,25",
            "45.000,25",
            "45 000,25",
            "45\u{202f}000,25",
            "45'000.25",
            "$45,000.25",
            "45.000,25 €",
            "CHF 45’000.25",
            "45 000,25 kr",
            "+45000.25",
            "4.500025E+04",
            "4,500025E+04",
        ];
        for text in spellings {
            assert_eq!(distinct(text), ["45000.25"], "{text}");
        }
        for text in [
            "-1200.5",
            "(1,200.5)",
            "($1,200.5)",
            "-$1,200.5",
            "1.200,5-",
            "−1200,5",
        ] {
            assert_eq!(distinct(text), ["-1200.5"], "{text}");
        }
        assert_eq!(
            [distinct("1,00,000"), distinct("0,750"), distinct(".5")],
            [["100000"], ["0.750"], ["0.5"]]
        );
    }

    #[test]
    fn an_ambiguous_number_has_two_interpretations_and_other_text_has_none() {
        assert_eq!(
            [distinct("1,000"), distinct("1.000")],
            [["1000", "1.000"], ["1.000", "1000"]]
        );
        for text in [
            "",
            "#N/A",
            "-",
            "50%",
            "45k",
            "1,2,3",
            "1.2.10",
            "2027-01-04",
            "10-20",
            "--5",
            "1e999",
            "12 34",
        ] {
            assert_eq!(distinct(text), [""; 0], "{text}");
        }
    }
}
