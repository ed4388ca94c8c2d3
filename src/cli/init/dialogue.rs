//! Takes each answer from its flag, or else prompts until it gets a valid one.

use std::io::{BufRead, Write};

#[derive(Clone, Copy)]
pub struct Question {
    pub flag: &'static str,
    pub prompt: &'static str,
    /// An empty line selects this answer. Without a terminal, the flag is still required.
    pub suggestion: Option<&'static str>,
}

impl Question {
    pub const fn new(flag: &'static str, prompt: &'static str) -> Self {
        Self {
            flag,
            prompt,
            suggestion: None,
        }
    }

    pub const fn suggesting(self, answer: &'static str) -> Self {
        Self {
            suggestion: Some(answer),
            ..self
        }
    }
}

pub struct Dialogue<R, W> {
    /// This is `None` when there is no terminal to ask on.
    input: Option<R>,
    prompts: W,
    has_asked: bool,
}

impl<R: BufRead, W: Write> Dialogue<R, W> {
    pub fn new(input: Option<R>, prompts: W) -> Self {
        Self {
            input,
            prompts,
            has_asked: false,
        }
    }

    pub fn required<T>(
        &mut self,
        question: Question,
        given: Option<&str>,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, String> {
        let parse = |text: &str| {
            if text.is_empty() {
                Err("this needs a value".to_owned())
            } else {
                parse(text)
            }
        };
        match given {
            Some(text) => from_flag(question.flag, text, parse),
            None => self.ask(question, parse),
        }
    }

    /// Gets an optional answer. It prompts only if an earlier question did, so that a call with
    /// every required flag never waits for input.
    pub fn optional<T>(
        &mut self,
        question: Question,
        given: Option<&str>,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        let parse = |text: &str| {
            if text.is_empty() {
                Ok(None)
            } else {
                parse(text).map(Some)
            }
        };
        match given {
            Some(text) => from_flag(question.flag, text, parse),
            None if self.has_asked => self.ask(question, parse),
            None => Ok(None),
        }
    }

    fn ask<T>(
        &mut self,
        question: Question,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, String> {
        let Question {
            flag,
            prompt,
            suggestion,
        } = question;
        let Some(input) = &mut self.input else {
            return Err(format!(
                "{flag} is missing, and there is no terminal to ask on; see `doorward init --help`"
            ));
        };
        self.has_asked = true;
        let hint = suggestion
            .map(|answer| format!(" [{answer}]"))
            .unwrap_or_default();
        loop {
            say(&mut self.prompts, &format!("{prompt}{hint}: "))?;
            let mut line = Vec::new();
            if input
                .read_until(b'\n', &mut line)
                .map_err(|error| format!("cannot read the answer: {error}"))?
                == 0
            {
                say(&mut self.prompts, "\n")?;
                return Err(format!(
                    "the input ended before {flag} was answered; nothing was written"
                ));
            }
            let answer = match str::from_utf8(&line).map(str::trim) {
                Ok("") => parse(suggestion.unwrap_or_default()),
                Ok(text) => plain(text).and_then(&parse),
                Err(_) => Err("this is not UTF-8".to_owned()),
            };
            match answer {
                Ok(answer) => return Ok(answer),
                Err(fault) => say(&mut self.prompts, &format!("  {fault}\n"))?,
            }
        }
    }
}

pub fn from_flag<T>(
    flag: &str,
    text: &str,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<T, String> {
    plain(text.trim())
        .and_then(parse)
        .map_err(|fault| format!("{flag}: {fault}"))
}

/// Rejects control characters, which an arrow key can leave unseen in a typed line.
fn plain(text: &str) -> Result<&str, String> {
    if text.contains(char::is_control) {
        Err("this holds a control character".to_owned())
    } else {
        Ok(text)
    }
}

fn say(prompts: &mut impl Write, text: &str) -> Result<(), String> {
    prompts
        .write_all(text.as_bytes())
        .and_then(|()| prompts.flush())
        .map_err(|error| format!("cannot ask: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PORT: Question = Question::new("--port", "Port");

    fn number(text: &str) -> Result<u16, String> {
        text.parse().map_err(|_| "not a number".to_owned())
    }

    fn typing(keys: &[u8]) -> Dialogue<&[u8], Vec<u8>> {
        Dialogue::new(Some(keys), Vec::new())
    }

    #[test]
    fn a_bad_answer_is_asked_for_again() {
        let mut dialogue = typing(b"x\n\n8\x1b[D\n\xff\n 80 \r\n");
        assert_eq!(dialogue.required(PORT, None, number), Ok(80));
        let faults = [
            "not a number",
            "this needs a value",
            "this holds a control character",
            "this is not UTF-8",
        ];
        let expected = faults.map(|fault| format!("Port:   {fault}\n")).concat() + "Port: ";
        assert_eq!(String::from_utf8(dialogue.prompts).unwrap(), expected);
    }

    #[test]
    fn an_empty_line_takes_the_suggestion_or_skips_what_is_optional() {
        let mut dialogue = typing(b"\n\n");
        assert_eq!(
            dialogue.required(PORT.suggesting("443"), None, number),
            Ok(443)
        );
        assert_eq!(dialogue.optional(PORT, None, number), Ok(None));
        assert_eq!(
            String::from_utf8(dialogue.prompts).unwrap(),
            "Port [443]: Port: "
        );
    }

    #[test]
    fn the_end_of_input_takes_no_suggestion() {
        let fault = typing(b"x\n")
            .required(PORT.suggesting("443"), None, number)
            .unwrap_err();
        assert!(
            fault.starts_with("the input ended before --port"),
            "{fault}"
        );
    }

    #[test]
    fn flags_are_never_asked_about() {
        let mut dialogue = typing(b"1\n");
        assert_eq!(dialogue.required(PORT, Some("80"), number), Ok(80));
        assert_eq!(
            dialogue.required(PORT, Some("x"), number),
            Err("--port: not a number".to_owned())
        );
        assert_eq!(dialogue.optional(PORT, None, number), Ok(None));
        assert!(dialogue.prompts.is_empty());
    }
}
