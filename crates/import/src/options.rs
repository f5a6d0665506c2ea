//! What the user can say about a file.

use crate::format::Format;

/// How to read a file, and what to give its nodes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Every node's `data`; 6 by default.
    pub data: usize,
    /// Every node's count of `drives`.
    pub drives: Option<usize>,
    /// The attribute or column that holds the links' costs.
    pub cost: Option<String>,
    /// The file's format, if its contents should not decide.
    pub format: Option<Format>,
    /// The file's encoding, by a name of the WHATWG Encoding Standard, such as `shift_jis`.
    pub encoding: Option<String>,
    /// Whether `1,234` is a little over one, where the file's other numbers leave that open.
    pub decimal_comma: Option<bool>,
    /// Whether nodes without a link are left out.
    pub drop_isolated: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            data: 6,
            drives: None,
            cost: None,
            format: None,
            encoding: None,
            decimal_comma: None,
            drop_isolated: false,
        }
    }
}
