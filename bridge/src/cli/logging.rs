//! The log, on standard error.

use std::{env, panic};

use tracing::{Level, level_filters::LevelFilter};
use tracing_subscriber::{
    filter::{Targets, filter_fn},
    fmt,
    prelude::*,
};

use super::output;

/// The embedded broker's library logs every client that comes and goes, some of them as errors.
const CHATTY: &str = "mqtt5";

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

pub fn init(format: Format) {
    let setting = ["MULTIDROP_LOG", "RUST_LOG"]
        .into_iter()
        .find_map(|name| Some((name, env::var(name).ok().filter(|value| !value.is_empty())?)));
    let parsed = setting.as_ref().map(|(_, value)| value.parse::<Targets>());
    let malformed = matches!(parsed, Some(Err(_)));
    let targets = with_defaults(parsed.and_then(Result::ok).unwrap_or_default());

    // Our spans name the link and the device, which a warning needs at any level.
    let filter = filter_fn(move |site| {
        let names_its_place = site.is_span()
            && *site.level() <= Level::INFO
            && site.target().starts_with("multidrop");
        names_its_place || targets.would_enable(site.target(), site.level())
    });
    let lines = fmt::layer()
        .with_writer(|| super::trace::Stderr)
        .with_target(false)
        .log_internal_errors(false);
    let lines = match format {
        Format::Text => lines.with_ansi(output::colour_on_stderr()).boxed(),
        Format::Json => {
            panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
            lines.json().flatten_event(true).with_current_span(false).boxed()
        }
    };
    tracing_subscriber::registry().with(filter).with(lines).init();

    let Some((name, value)) = setting else { return };
    if malformed {
        tracing::warn!(
            "{name}={value:?} is ignored; write it like `debug` or `warn,multidrop::mqtt=debug`"
        );
    } else if let Some(word) = stray_word(&value) {
        tracing::warn!(
            "{name}: {word:?} is not a level, so it is taken for the name of a part; use error, warn, info, debug or trace"
        );
    }
}

/// A word on its own is a level or else a target, so a misspelt level is no error.
fn stray_word(setting: &str) -> Option<&str> {
    let is_target =
        |word: &str| word.contains("::") || word.starts_with("multidrop") || word == CHATTY;
    let mut words = setting.split(',').filter(|word| !word.contains('='));
    words.find(|word| word.parse::<LevelFilter>().is_err() && !is_target(word))
}

fn with_defaults(mut targets: Targets) -> Targets {
    if targets.default_level().is_none() {
        targets = targets.with_default(Level::INFO);
    }
    if !targets.iter().any(|(target, _)| target == CHATTY) {
        targets = targets.with_target(CHATTY, LevelFilter::OFF);
    }
    targets
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_broker_s_library_is_heard_only_when_it_is_named() {
        let shows = |setting: &str, target, level| {
            with_defaults(setting.parse().unwrap()).would_enable(target, &level)
        };
        assert!(shows("debug", "multidrop::mqtt", Level::DEBUG));
        assert!(!shows("debug", "mqtt5::broker", Level::ERROR));
        assert!(shows("mqtt5=debug", "mqtt5::broker", Level::DEBUG));
        assert!(shows("mqtt5=debug", "multidrop", Level::INFO));
    }

    #[test]
    fn only_a_word_that_is_neither_level_nor_target_is_stray() {
        assert_eq!(stray_word("multidrop::mqtt=debug,warning"), Some("warning"));
        assert_eq!(stray_word("WARN,off,multidrop,mqtt5,rustls::client,rustls=debug"), None);
    }
}
