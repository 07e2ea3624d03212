//! Matches URIs against RFC 6570 templates, in time linear in the URI's length.

use crate::protocol::uri::{normalize, normalize_escapes};
use percent_encoding::percent_decode_str;
use regex_lite::Regex;

/// A resource's URI, which may have the expressions `{name}`, `{+name}` and a final `{?a,b}`.
pub(crate) struct Template {
    pattern: Regex,
    decoded_pattern: Regex,
    path_variables: Vec<String>,
    /// For each of those, whether it follows a `/` of the path, and so is a relative path.
    is_relative: Vec<bool>,
    query_variables: Vec<String>,
    literal_length: usize,
}

/// A URI as templates see it.
pub(super) struct Spellings {
    /// It keeps the case of the host, where a template may have a variable.
    escaped: String,
    normal: String,
}

impl Spellings {
    pub(super) fn of(uri: &str) -> Self {
        Self {
            escaped: normalize_escapes(uri),
            normal: normalize(uri),
        }
    }

    pub(super) fn normal(&self) -> &str {
        &self.normal
    }
}

/// Where the template's path begins. Before that are the scheme and the host.
fn path_start(template: &str, scheme: &str) -> usize {
    let after_scheme = scheme.len() + 1;
    match template[after_scheme..].strip_prefix("//") {
        Some(rest) => after_scheme + 2 + rest.find(['/', '?', '#']).unwrap_or(rest.len()),
        None => after_scheme,
    }
}

impl Template {
    pub(crate) fn parse(template: &str) -> Result<Self, String> {
        let scheme = template.split_once(':').map_or("", |(scheme, _)| scheme);
        let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
        if !is_scheme {
            return Err("a resource's URI starts with a scheme, as in `docs://readme`".into());
        }

        let mut pattern = String::from("(?s)^");
        let mut decoded_pattern = pattern.clone();
        let (mut path_variables, mut query_variables) = (Vec::new(), Vec::new());
        let mut is_relative = Vec::new();
        let mut literal_length = 0;
        let path_start = path_start(template, scheme);
        let mut rest = template;
        while !rest.is_empty() {
            let (literal, tail) = rest.split_at(rest.find('{').unwrap_or(rest.len()));
            if literal.contains(|c: char| c == '}' || c.is_whitespace() || c.is_control()) {
                return Err("the URI has white space, or a `}` with no `{`".into());
            }
            let offset = template.len() - rest.len();
            let (caseless, exact) =
                literal.split_at(path_start.saturating_sub(offset).min(literal.len()));
            let add = |pattern: &mut String, spell: fn(&str) -> String| {
                let [caseless, exact] = [caseless, exact].map(|it| regex_lite::escape(&spell(it)));
                pattern.push_str(&format!("(?i:{caseless}){exact}"));
            };
            add(&mut pattern, normalize_escapes);
            add(&mut decoded_pattern, |text| {
                percent_decode_str(text).decode_utf8_lossy().into_owned()
            });
            literal_length += literal.len();
            let Some(tail) = tail.strip_prefix('{') else {
                break;
            };
            let (expression, tail) = tail
                .split_once('}')
                .ok_or("the template has a `{` with no `}`")?;
            rest = tail;

            if let Some(names) = expression.strip_prefix('?') {
                if !rest.is_empty() {
                    return Err("`{?...}` must end the template".into());
                }
                query_variables.extend(names.split(',').map(String::from));
                pattern.push_str(r"(?:\?([^#]*))?");
            } else if literal.is_empty() {
                return Err("two variables with nothing between them cannot be told apart".into());
            } else {
                let reserved = expression.strip_prefix('+');
                path_variables.push(reserved.unwrap_or(expression).to_owned());
                is_relative.push(exact.ends_with('/'));
                decoded_pattern.push_str(if reserved.is_some() { ".+" } else { "[^/]+" });
                pattern.push_str(match reserved {
                    Some(_) if rest.contains("{?") => "([^?#]+)",
                    Some(_) => "(.+)",
                    None => "([^/?#]+)",
                });
            }
        }

        let names: Vec<&String> = path_variables.iter().chain(&query_variables).collect();
        for (index, name) in names.iter().enumerate() {
            if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
                return Err(format!(
                    "`{{{name}}}` is not supported: write `{{name}}`, `{{+name}}` or a final `{{?a,b}}`"
                ));
            }
            if names[..index].contains(name) {
                return Err(format!("the variable `{name}` is used twice"));
            }
        }
        let compile = |pattern: String| Regex::new(&pattern).map_err(|fault| fault.to_string());
        Ok(Self {
            pattern: compile(pattern + "$")?,
            decoded_pattern: compile(decoded_pattern + r"(?:\?.*)?$")?,
            path_variables,
            is_relative,
            query_variables,
            literal_length,
        })
    }

    pub(super) fn variables(&self) -> impl Iterator<Item = &String> {
        self.path_variables.iter().chain(&self.query_variables)
    }

    pub(super) fn path_variables(&self) -> &[String] {
        &self.path_variables
    }

    pub(super) fn has_query(&self) -> bool {
        !self.query_variables.is_empty()
    }

    pub(super) fn is_literal(&self) -> bool {
        self.variables().next().is_none()
    }

    /// Of two templates that match, the one with more fixed text wins.
    pub(super) fn specificity(&self) -> usize {
        self.literal_length
    }

    /// Whether it names what `decoded` does, which is a URI with no percent-encoding left.
    pub(super) fn covers(&self, decoded: &str) -> bool {
        self.decoded_pattern.is_match(decoded)
    }

    /// The decoded values, those of the path first and in order.
    pub(crate) fn matches(&self, uri: &str) -> Option<Vec<(&str, String)>> {
        self.values(&Spellings::of(uri))
    }

    /// Does what [`matches`](Self::matches) does, for a URI that many templates are tried on.
    pub(super) fn values(&self, uri: &Spellings) -> Option<Vec<(&str, String)>> {
        let decode = |text: &str| Some(percent_decode_str(text).decode_utf8().ok()?.into_owned());
        let captures = match self.pattern.captures(&uri.escaped) {
            None if uri.normal != uri.escaped => self.pattern.captures(&uri.normal)?,
            captures => captures?,
        };
        let mut groups = captures.iter().skip(1);
        let mut values = Vec::new();
        for (name, is_relative) in self.path_variables.iter().zip(&self.is_relative) {
            let value = decode(groups.next()??.as_str())?;
            // Handlers join these to folders.
            if value.split(['/', '\\']).any(|segment| segment == "..")
                || (*is_relative && value.starts_with(['/', '\\']))
            {
                return None;
            }
            values.push((name.as_str(), value));
        }
        let query = groups.next().flatten().map_or("", |query| query.as_str());
        for name in &self.query_variables {
            let value = query
                .split('&')
                .find_map(|pair| pair.strip_prefix(name.as_str())?.strip_prefix('='));
            if let Some(value) = value {
                values.push((name.as_str(), decode(value)?));
            }
        }
        Some(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matched(template: &str, uri: &str) -> Option<String> {
        let template = Template::parse(template).unwrap();
        let values = template.matches(uri)?;
        let pairs: Vec<_> = values
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        Some(pairs.join(" "))
    }

    #[test]
    fn values_are_found_and_decoded() {
        for (template, uri, expected) in [
            ("a://x/{id}", "a://x/caf%C3%A9%2F1", Some("id=café/1")),
            ("a://x/{id}", "a://x/1/2", None),
            ("a://x/{id}", "a://x/", None),
            ("a://x/{id}", "a://x/%FF", None),
            ("a://x/{id}", "a://x/..%5Cb", None),
            ("a://x/{+id}", "a://x/b/%2e%2E/c", None),
            ("a://x/{+id}", "a://x/b..c", Some("id=b..c")),
            ("a://x.y/{id}", "a://xzy/1", None),
            (
                "a://{name}.{ext}",
                "a://b.tar.gz",
                Some("name=b.tar ext=gz"),
            ),
            ("file:///{+path}", "file:///a/b.txt", Some("path=a/b.txt")),
            (
                "a://{+path}{?q,n}",
                "a://b/c?n=2&qq=0&q=x%20y",
                Some("path=b/c q=x y n=2"),
            ),
            ("a://search{?q}", "a://search", Some("")),
        ] {
            assert_eq!(
                matched(template, uri).as_deref(),
                expected,
                "{template} {uri}"
            );
        }
    }

    #[test]
    fn bad_templates_name_their_fault() {
        for (template, fault) in [
            ("items/{id}", "scheme"),
            ("a://{id", "no `}`"),
            ("a://id}", "no `{`"),
            ("a://{a}{b}", "told apart"),
            ("a://{a}/{a}", "twice"),
            ("a://{#a}", "not supported"),
            ("a://{}", "not supported"),
            ("a://{?q}/x", "must end"),
        ] {
            let error = Template::parse(template).err().unwrap();
            assert!(error.contains(fault), "{template}: {error}");
        }
    }
}
