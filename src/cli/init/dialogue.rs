//! Takes each answer from its flag, or else prompts until it gets a valid one.

use std::io::{BufRead, Write};

use super::error::{AnswerError, InitError};

#[derive(Clone, Copy)]
pub struct Question {
    /// The flag that answers this question, by which errors name it.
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

    pub const fn with_suggestion(self, answer: &'static str) -> Self {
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

    /// Parses `given`, which is the flag's value, or else prompts. An invalid flag is an error, and
    /// is never asked for again.
    pub fn required<T>(
        &mut self,
        question: Question,
        given: Option<&str>,
        parse: impl Fn(&str) -> Result<T, AnswerError>,
    ) -> Result<T, InitError> {
        let parse = |text: &str| {
            if text.is_empty() {
                Err(AnswerError::Empty)
            } else {
                parse(text)
            }
        };
        match given {
            Some(text) => parse_flag(question.flag, text, parse),
            None => self.ask(question, parse),
        }
    }

    /// Gets an optional answer, which is `None` if it is empty. It prompts only if an earlier
    /// question did, so that a call with every required flag never waits for input.
    pub fn optional<T>(
        &mut self,
        question: Question,
        given: Option<&str>,
        parse: impl Fn(&str) -> Result<T, AnswerError>,
    ) -> Result<Option<T>, InitError> {
        let parse = |text: &str| {
            if text.is_empty() {
                Ok(None)
            } else {
                parse(text).map(Some)
            }
        };
        match given {
            Some(text) => parse_flag(question.flag, text, parse),
            None if self.has_asked => self.ask(question, parse),
            None => Ok(None),
        }
    }

    fn ask<T>(
        &mut self,
        question: Question,
        parse: impl Fn(&str) -> Result<T, AnswerError>,
    ) -> Result<T, InitError> {
        let Question {
            flag,
            prompt,
            suggestion,
        } = question;
        let Some(input) = &mut self.input else {
            return Err(InitError::MissingFlag { flag });
        };
        self.has_asked = true;
        let hint = suggestion
            .map(|answer| format!(" [{answer}]"))
            .unwrap_or_default();
        loop {
            write_prompt(&mut self.prompts, &format!("{prompt}{hint}: "))?;
            let mut line = Vec::new();
            let length = input
                .read_until(b'\n', &mut line)
                .map_err(InitError::ReadAnswer)?;
            if length == 0 {
                write_prompt(&mut self.prompts, "\n")?;
                return Err(InitError::InputEnded { flag });
            }
            let answer = match str::from_utf8(&line).map(str::trim) {
                Ok("") => parse(suggestion.unwrap_or_default()),
                Ok(text) => reject_control_characters(text).and_then(&parse),
                Err(_) => Err(AnswerError::NotUtf8),
            };
            match answer {
                Ok(answer) => return Ok(answer),
                Err(error) => write_prompt(&mut self.prompts, &format!("  {error}\n"))?,
            }
        }
    }
}

pub fn parse_flag<T>(
    flag: &'static str,
    text: &str,
    parse: impl Fn(&str) -> Result<T, AnswerError>,
) -> Result<T, InitError> {
    reject_control_characters(text.trim())
        .and_then(parse)
        .map_err(|source| InitError::InvalidFlag { flag, source })
}

/// Rejects control characters, which an arrow key can leave unseen in a typed line.
fn reject_control_characters(text: &str) -> Result<&str, AnswerError> {
    if text.contains(char::is_control) {
        Err(AnswerError::ControlCharacter)
    } else {
        Ok(text)
    }
}

fn write_prompt(prompts: &mut impl Write, text: &str) -> Result<(), InitError> {
    prompts
        .write_all(text.as_bytes())
        .and_then(|()| prompts.flush())
        .map_err(InitError::Prompt)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PORT: Question = Question::new("--port", "Port");

    fn number(text: &str) -> Result<u16, AnswerError> {
        text.parse().map_err(|_| AnswerError::MalformedUpstream)
    }

    fn typing(keys: &[u8]) -> Dialogue<&[u8], Vec<u8>> {
        Dialogue::new(Some(keys), Vec::new())
    }

    #[test]
    fn a_bad_answer_is_asked_for_again() {
        let mut dialogue = typing(b"x\n\n8\x1b[D\n\xff\n 80 \r\n");
        assert_eq!(dialogue.required(PORT, None, number).unwrap(), 80);
        let errors = [
            "write it like http://127.0.0.1:3000, with no path",
            "this needs a value",
            "this contains a control character",
            "this is not UTF-8",
        ];
        let expected = errors.map(|error| format!("Port:   {error}\n")).concat() + "Port: ";
        assert_eq!(String::from_utf8(dialogue.prompts).unwrap(), expected);
    }

    #[test]
    fn an_empty_line_takes_the_suggestion_or_skips_what_is_optional() {
        let mut dialogue = typing(b"\n\n");
        assert_eq!(
            dialogue
                .required(PORT.with_suggestion("443"), None, number)
                .unwrap(),
            443
        );
        assert_eq!(dialogue.optional(PORT, None, number).unwrap(), None);
        assert_eq!(
            String::from_utf8(dialogue.prompts).unwrap(),
            "Port [443]: Port: "
        );
    }

    #[test]
    fn the_end_of_input_takes_no_suggestion() {
        let error = typing(b"x\n")
            .required(PORT.with_suggestion("443"), None, number)
            .unwrap_err()
            .to_string();
        assert!(
            error.starts_with("the input ended before --port"),
            "{error}"
        );
    }

    #[test]
    fn flags_are_never_asked_about() {
        let mut dialogue = typing(b"1\n");
        assert_eq!(dialogue.required(PORT, Some("80"), number).unwrap(), 80);
        assert_eq!(
            dialogue
                .required(PORT, Some("x"), number)
                .unwrap_err()
                .to_string(),
            "--port: write it like http://127.0.0.1:3000, with no path"
        );
        assert_eq!(dialogue.optional(PORT, None, number).unwrap(), None);
        assert!(dialogue.prompts.is_empty());
    }
}
