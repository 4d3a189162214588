//! JSON in the dialect of libglvnd's cJSON, which a strict parser would misjudge.
//!
//! It ignores what follows the first value or a NUL byte, takes every control character as white space, takes any
//! byte in a string and numbers such as `01` and `1.`, and finds the first key that matches in any letter case.

const NESTING_LIMIT: usize = 1000;
const LONGEST_NUMBER: usize = 63;

/// As much of a value as a manifest needs.
pub enum Value {
    String(Vec<u8>),
    Object(Vec<(Vec<u8>, Value)>),
    Other,
}

impl Value {
    pub fn get(&self, key: &str) -> Option<&Value> {
        let Value::Object(members) = self else { return None };
        members.iter().find(|(name, _)| name.eq_ignore_ascii_case(key.as_bytes())).map(|(_, value)| value)
    }
}

#[derive(Debug)]
pub struct SyntaxError {
    /// How many bytes were good.
    pub offset: usize,
    pub line: usize,
    pub column: usize,
    pub expected: &'static str,
}

pub fn parse(file: &[u8]) -> Result<Value, SyntaxError> {
    let text = until_nul(file);
    let mut parser = Parser { rest: text };
    parser.value(0).map_err(|expected| {
        let read = &text[..text.len() - parser.rest.len()];
        let lines: Vec<&[u8]> = read.split(|&byte| byte == b'\n').collect();
        let column = lines.last().map_or(0, |line| String::from_utf8_lossy(line).chars().count()) + 1;
        SyntaxError { offset: read.len(), line: lines.len(), column, expected }
    })
}

fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len())]
}

/// On failure, what was expected at the start of [`Parser::rest`].
type Parsed<T> = Result<T, &'static str>;

struct Parser<'a> {
    rest: &'a [u8],
}

impl Parser<'_> {
    /// Skips white space, then `token` if it comes next.
    fn take(&mut self, token: &str) -> bool {
        self.skip(self.rest.iter().take_while(|&&byte| byte <= b' ').count());
        self.rest.strip_prefix(token.as_bytes()).map(|rest| self.rest = rest).is_some()
    }

    fn skip(&mut self, count: usize) {
        self.rest = &self.rest[count..];
    }

    fn value(&mut self, depth: usize) -> Parsed<Value> {
        if self.take("null") || self.take("true") || self.take("false") {
            return Ok(Value::Other);
        }
        match self.rest.first() {
            Some(b'"') => self.string().map(Value::String),
            Some(b'-' | b'0'..=b'9') => self.number(),
            Some(b'[' | b'{') if depth == NESTING_LIMIT => Err("at most 1000 levels of nesting"),
            Some(b'[') => self.array(depth + 1),
            Some(b'{') => self.object(depth + 1),
            _ => Err("a value"),
        }
    }

    fn array(&mut self, depth: usize) -> Parsed<Value> {
        self.skip(1);
        if self.take("]") {
            return Ok(Value::Other);
        }
        loop {
            self.value(depth)?;
            if !self.take(",") {
                return self.take("]").then_some(Value::Other).ok_or("a comma or ]");
            }
        }
    }

    fn object(&mut self, depth: usize) -> Parsed<Value> {
        self.skip(1);
        let mut members = Vec::new();
        if self.take("}") {
            return Ok(Value::Object(members));
        }
        loop {
            let key = self.string()?;
            if !self.take(":") {
                return Err("a colon");
            }
            members.push((key, self.value(depth)?));
            if !self.take(",") {
                return self.take("}").then_some(Value::Object(members)).ok_or("a comma or }");
            }
        }
    }

    /// Takes the longest prefix that is a number, as `strtod` does.
    fn number(&mut self) -> Parsed<Value> {
        let in_number = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'+' | b'-' | b'.' | b'e' | b'E');
        let longest = self.rest.iter().take(LONGEST_NUMBER).take_while(in_number).count();
        let is_number = |&length: &usize| String::from_utf8_lossy(&self.rest[..length]).parse::<f64>().is_ok();
        self.skip((1..=longest).rfind(is_number).ok_or("a number")?);
        Ok(Value::Other)
    }

    fn string(&mut self) -> Parsed<Vec<u8>> {
        if !self.take("\"") {
            return Err("a name in straight double quotes");
        }
        // cJSON finds the closing quote first, and reads no escape past it.
        let mut escaped = false;
        let closes = |&byte: &u8| {
            let closes = byte == b'"' && !escaped;
            escaped = byte == b'\\' && !escaped;
            closes
        };
        let length = self.rest.iter().position(closes).ok_or("a closing quote for this string")?;
        let (mut inside, mut text) = (&self.rest[..length], Vec::new());
        while let Some(&byte) = inside.first() {
            let used = if byte == b'\\' {
                let Some((character, used)) = escape(inside) else {
                    self.skip(length - inside.len());
                    return Err("a valid escape after the backslash");
                };
                text.extend(character.encode_utf8(&mut [0; 4]).as_bytes());
                used
            } else {
                text.push(byte);
                1
            };
            inside = &inside[used..];
        }
        self.skip(length + 1);
        Ok(until_nul(&text).to_vec())
    }
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &[u8]) -> Option<(char, usize)> {
    let character = match *text.get(1)? {
        b'b' => '\x08',
        b'f' => '\x0c',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        byte @ (b'"' | b'\\' | b'/') => byte.into(),
        b'u' => {
            let character = char::decode_utf16(text.chunks_exact(6).map_while(code_unit)).next()?.ok()?;
            return Some((character, 6 * character.len_utf16()));
        }
        _ => return None,
    };
    Some((character, 2))
}

/// Reads `\uXXXX`. To cJSON, digits that are not hexadecimal make 0.
fn code_unit(escape: &[u8]) -> Option<u16> {
    let digits = escape.strip_prefix(b"\\u")?;
    let unit = digits.iter().try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16));
    Some(unit.unwrap_or(0))
}
