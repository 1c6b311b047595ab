//! The asking end. It uses only commands whose reply carries the address.

use multidrop_plugin_api::{
    Error, ErrorKind, Exchange, Framed, Identity, Link, ReplyTag, Result, Traffic,
};

use super::{END, VALUE_LEN, parse_value, seal, unseal};
use crate::CHANNELS;

/// Four values with a checksum take 34 bytes.
const LONGEST_REPLY: usize = 80;
const DATA: u8 = b'>';
const TEXT: u8 = b'!';
const REFUSAL: u8 = b'?';

pub struct Client {
    pub address: u8,
    pub checksum: bool,
}

impl Client {
    pub fn traffic(&self, channels: u16) -> Traffic {
        let envelope = if self.checksum { 6 } else { 4 };
        Traffic::new(envelope + 1, envelope + VALUE_LEN * usize::from(channels))
    }

    /// Reads exactly this many channels, from the first.
    pub async fn read_tenths(&self, link: &mut Link, channels: u16) -> Result<Vec<i32>> {
        let which = if channels == u16::from(CHANNELS) { "A".into() } else { channels.to_string() };
        let text = self.ask(link, format!("@{:02X}{which}", self.address), DATA).await?;
        let tenths: Vec<i32> = (text.as_bytes().chunks(VALUE_LEN).map(parse_value))
            .collect::<Option<_>>()
            .ok_or_else(|| Error::garbled(format!("{text:?} is not a row of temperatures")))?;
        if tenths.len() != usize::from(channels) {
            return Err(Error::garbled(format!(
                "the reply has {} values, not {channels}; keep `channels` within the module's \
                 `Channel Num`",
                tenths.len()
            )));
        }
        Ok(tenths)
    }

    pub async fn identity(&self, link: &mut Link) -> Result<Identity> {
        Ok(Identity::new(self.fact(link, 'M').await?, self.fact(link, 'F').await?))
    }

    /// A module that will not say what it is can still be read.
    pub async fn fact(&self, link: &mut Link, command: char) -> Result<Option<String>> {
        match self.ask(link, format!("${:02X}{command}", self.address), TEXT).await {
            Err(error) if error.kind == ErrorKind::Refused => Ok(None),
            answer => answer.map(|text| Some(text).filter(|text| !text.is_empty())),
        }
    }

    /// Returns what follows the address in a reply that starts with `lead`.
    async fn ask(&self, link: &mut Link, command: String, lead: u8) -> Result<String> {
        let exchange =
            Exchange::read(seal(command.clone(), self.checksum)).tagged(ReplyTag::Address);
        let reply = link.exchange(exchange, |bytes| self.find(lead, bytes)).await?;
        if self.is_refusal(&reply) {
            return Err(Error::refused(format!(
                "the module answered ?{:02X} (the command is not valid) to {command}; check that \
                 it is a THMK-4014, and that `channels` is within its `Channel Num`",
                self.address
            )));
        }
        let text = self.text_of(lead, &reply).ok_or_else(|| Error::garbled("the reply is damaged"));
        text.map(String::from)
    }

    fn find(&self, lead: u8, bytes: &[u8]) -> Framed {
        let address = format!("{:02X}", self.address);
        let [first, rest @ ..] = bytes else { return Framed::Incomplete };
        if ![lead, REFUSAL].contains(first)
            || rest.iter().zip(address.bytes()).any(|(a, b)| *a != b)
        {
            return Framed::Skip(1);
        }
        let is_boundary = |byte: &u8| [END, DATA, TEXT, REFUSAL].contains(byte);
        let line = match rest.iter().take(LONGEST_REPLY).position(is_boundary) {
            Some(at) if rest[at] == END => &bytes[..at + 2],
            None if rest.len() < LONGEST_REPLY => return Framed::Incomplete,
            // It never ends, or another reply starts inside it.
            _ => return Framed::Skip(1),
        };
        if self.is_refusal(line) || self.text_of(lead, line).is_some() {
            Framed::Complete(line.len())
        } else {
            Framed::Corrupt(line.len())
        }
    }

    fn text_of<'a>(&self, lead: u8, line: &'a [u8]) -> Option<&'a str> {
        unseal(line, self.checksum)?.strip_prefix(char::from(lead))?.get(2..)
    }

    /// The manual shows no refusal with a checksum, so one is taken with or without.
    fn is_refusal(&self, line: &[u8]) -> bool {
        [false, true].into_iter().any(|sum| line == seal(format!("?{:02X}", self.address), sum))
    }
}
