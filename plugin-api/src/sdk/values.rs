//! A job's values, in the form in which the host borrows them.

use crate::{Value, abi::MdValue};

#[derive(Debug, Default)]
pub(super) struct Values {
    lent: Vec<MdValue>,
    /// What the values of text point to. A `String`'s bytes stay where they are when it moves.
    texts: Vec<String>,
}

impl Values {
    #[inline]
    pub fn push(&mut self, point: usize, value: Value) {
        self.lent.push(MdValue::lend(point, &value));
        if let Value::Text(text) = value {
            self.texts.push(text);
        }
    }

    /// None, but with room for as many as there were.
    pub fn recycle(&mut self) -> Self {
        self.lent.clear();
        self.texts.clear();
        std::mem::take(self)
    }

    pub fn as_slice(&self) -> &[MdValue] {
        &self.lent
    }
}
