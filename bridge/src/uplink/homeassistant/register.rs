//! Remembers the entities that were announced, so that one can be removed in a later run.
//!
//! The broker cannot be asked: the embedded one forgets at a restart, and `retain` may be off.

use std::{collections::BTreeMap, path::Path, time::Duration};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::{task::JoinHandle, time::Instant};

use crate::{
    clock, mqtt,
    stored::{self, JsonFile},
};

const FILE: &str = "homeassistant.json";
const FORMAT: u32 = 1;
/// A removal is repeated for this long, in seconds, as Home Assistant may have been cut off.
const REPEAT_REMOVALS_FOR: i64 = 30 * 86_400;
/// Gathers the changes of a start or a reload into one write.
const SAVE_DELAY: Duration = Duration::from_millis(500);

/// Config topics, each with the time of its removal in Unix seconds, if it is gone.
type Entities = BTreeMap<String, Option<i64>>;

/// The file. Its keys are frozen.
#[derive(Default, Serialize, Deserialize)]
struct Stored<Devices> {
    format: u32,
    devices: Devices,
}

pub struct Register {
    file: JsonFile,
    devices: BTreeMap<String, Entities>,
    save_due: Option<Instant>,
}

impl Register {
    pub fn open(data_dir: &Path) -> Self {
        let path = data_dir.join(FILE);
        let Stored { devices, .. } = stored::read_json(&path, FORMAT).unwrap_or_else(|flaw| {
            stored::set_aside(
                &path,
                &flaw,
                "you may have to delete old entities in Home Assistant",
            );
            Stored::default()
        });
        let file = JsonFile::new(path, "what is removed between runs stays in Home Assistant");
        Self { file, devices, save_due: None }
    }

    pub fn devices(&self) -> Vec<String> {
        self.devices.keys().cloned().collect()
    }

    /// Notes a device's config topics, and returns those that it had and has no more.
    pub fn update<'a>(
        &mut self,
        device: &str,
        topics: impl Iterator<Item = &'a str>,
        now: Timestamp,
    ) -> Vec<String> {
        let before = self.devices.remove(device).unwrap_or_default();
        let mut after: Entities = topics.map(|topic| (topic.into(), None)).collect();
        let mut gone = Vec::new();
        for (topic, removed) in &before {
            if after.contains_key(topic) || !mqtt::is_topic(topic) {
                continue;
            }
            gone.push(topic.clone());
            let removed = clock::stored_second(removed.unwrap_or(now.as_second()), now);
            if now.as_second().saturating_sub(removed) < REPEAT_REMOVALS_FOR {
                after.insert(topic.clone(), Some(removed));
            }
        }
        if after != before {
            self.save_due.get_or_insert_with(|| Instant::now() + SAVE_DELAY);
        }
        if !after.is_empty() {
            self.devices.insert(device.into(), after);
        }
        gone
    }

    pub fn save_due(&self) -> Option<Instant> {
        self.save_due
    }

    /// Starts to save what has changed. The handle resolves once nothing is left to try.
    pub fn save(&mut self) -> JoinHandle<()> {
        match self.save_due.take() {
            Some(_) => self.file.save(&Stored { format: FORMAT, devices: &self.devices }),
            None => self.file.flush(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use serde_json::Value as Json;
    use tokio::task::LocalSet;

    use super::*;

    const FORMAT_1: &str = include_str!("../../../../tests/fixtures/format1/homeassistant.json");
    const CH1: &str = "homeassistant/sensor/multidrop--site/oven--ch1/config";
    const CH2: &str = "homeassistant/sensor/multidrop--site/oven--ch2/config";
    const CH2_REMOVED: i64 = 1_797_000_000;

    fn update(register: &mut Register, topics: &[&str], second: i64) -> Vec<String> {
        register.update("oven", topics.iter().copied(), Timestamp::from_second(second).unwrap())
    }

    #[test]
    fn format_1_is_read_whole() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(FILE), FORMAT_1).unwrap();
        let mut register = Register::open(folder.path());
        let last = CH2_REMOVED + REPEAT_REMOVALS_FOR;
        assert_eq!(update(&mut register, &[], last - 1), [CH1, CH2]);
        assert_eq!(update(&mut register, &[], last), [CH1, CH2]);
        assert_eq!(update(&mut register, &[], last), [CH1]);
    }

    #[tokio::test]
    async fn format_1_is_written_and_never_over_a_later_one() {
        let (folder, later) = (tempfile::tempdir().unwrap(), r#"{"format":2}"#);
        fs::write(folder.path().join(FILE), later).unwrap();
        let mut register = Register::open(folder.path());
        update(&mut register, &[CH1, CH2], 60);
        // The time of a removal counts from when the clock is set.
        update(&mut register, &[CH1], 60);
        update(&mut register, &[CH1], CH2_REMOVED);
        LocalSet::new().run_until(async { register.save().await.unwrap() }).await;
        let text = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!(text(FILE).parse::<Json>().unwrap(), FORMAT_1.parse::<Json>().unwrap());
        assert_eq!(text("homeassistant.later-1.json"), later);
    }
}
