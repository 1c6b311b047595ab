//! `multidrop drivers`: what a config can name.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::{Failure, output};
use crate::drivers::{Driver, Registry};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    plugins: PluginDirs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct PluginDirs {
    /// A folder of driver libraries to load as well; may be repeated
    #[arg(long, value_name = "DIR")]
    pub plugin_dir: Vec<PathBuf>,
}

impl PluginDirs {
    /// The built-in drivers and those in the folders. What cannot be loaded is logged.
    pub fn registry(&self) -> Result<Registry, Failure> {
        if let Some(path) = self.plugin_dir.iter().find(|path| !path.is_dir()) {
            return Err(Failure::Arguments(format!("--plugin-dir: {path:?} is not a folder")));
        }
        let registry = Registry::builtin().with_plugins(&self.plugin_dir);
        for refusal in registry.refusals() {
            tracing::warn!("{refusal}");
        }
        Ok(registry)
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    let registry = args.plugins.registry()?;
    if args.json {
        let drivers: Value = registry.iter().map(|driver| as_json(driver)).collect();
        return output::print_json(&json!({ "drivers": drivers }));
    }
    let sections: Vec<_> = registry.iter().map(|driver| as_text(driver)).collect();
    if sections.is_empty() {
        return output::print("No drivers. Name a folder of them with --plugin-dir.\n");
    }
    output::print(&sections.join("\n"))
}

fn as_json(driver: &Driver) -> Value {
    let mut entry = json!(driver.manifest());
    entry["origin"] = driver.origin().to_string().into();
    entry["simulator"] = driver.can_simulate().into();
    entry
}

fn as_text(driver: &Driver) -> String {
    let manifest = driver.manifest();
    let protocols = manifest.protocols.iter().enumerate().map(|(index, protocol)| {
        let default = match index {
            0 => "; the default",
            _ if protocol.network_default => "; the default on a network link",
            _ => "",
        };
        let about =
            format!("Addresses {} to {}{default}.", protocol.min_address, protocol.max_address);
        ["protocol".into(), protocol.name.clone(), about]
    });
    let properties = manifest.options.get("properties").and_then(Value::as_object);
    let options = (properties.into_iter().flatten())
        .map(|(name, schema)| ["option".into(), name.clone(), about_option(schema)]);
    format!(
        "{} {} ({})\n  {}\n{}",
        manifest.name,
        manifest.version,
        driver.origin(),
        manifest.summary,
        output::table(protocols.chain(options)),
    )
}

fn about_option(schema: &Value) -> String {
    let mut sentences: Vec<_> =
        schema["description"].as_str().map(String::from).into_iter().collect();
    let choices = choices(schema);
    if !choices.is_empty() {
        sentences.push(format!("Takes {}.", choices.join(", ")));
    } else if let (Some(min), Some(max)) = (schema.get("minimum"), schema.get("maximum")) {
        sentences.push(format!("Takes {min} to {max}."));
    }
    match &schema["default"] {
        Value::Null | Value::Array(_) | Value::Object(_) => {}
        default => sentences.push(format!("Default: {default}.")),
    }
    sentences.join(" ")
}

/// The words that a schema allows, for a value or for a list's items.
fn choices(schema: &Value) -> Vec<String> {
    let list = |keyword: &str| schema[keyword].as_array().into_iter().flatten();
    let own = list("enum").chain(schema.get("const")).filter(|word| !word.is_null());
    let nested = list("oneOf").chain(list("anyOf")).chain(schema.get("items"));
    own.map(Value::to_string).chain(nested.flat_map(choices)).collect()
}
