use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use wicket_controller::manifests::{self, Diagnostic, find_files};
use wicket_controller::{Key, Object, Policy};

#[derive(clap::Args)]
pub struct Args {
    /// Files, or folders of YAML and JSON files
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The operator's namespace
    #[arg(short, long, env = "WICKET_NAMESPACE", default_value = "wicket")]
    namespace: String,
    /// Print the resources as Wicket reads them
    #[arg(short, long, value_parser = ["json"], value_name = "FORMAT")]
    output: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let objects = read_all(&args.paths, &Policy::unrestricted(&args.namespace))?;
    ensure!(!objects.is_empty(), "found none of Wicket's resources");
    if args.output.is_some() {
        println!("{:#}", objects.iter().map(|object| object.key.manifest(&object.spec)).collect::<serde_json::Value>());
    } else {
        objects.iter().for_each(|object| println!("{} is valid", object.key));
    }
    Ok(())
}

/// Reads and validates every manifest under `paths`, and prints the warnings.
pub fn read_all(paths: &[PathBuf], policy: &Policy) -> Result<Vec<Object>> {
    let (mut objects, mut errors) = (Vec::new(), Vec::new());
    let mut declared_in: HashMap<Key, PathBuf> = HashMap::new();
    for path in paths {
        for file in find_files(path, None).with_context(|| format!("cannot read {}", path.display()))? {
            let manifest = match manifests::read(&file, policy) {
                Ok(manifest) => manifest,
                Err(diagnostics) => {
                    errors.extend(diagnostics);
                    continue;
                }
            };
            manifest.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
            for (line, object) in manifest.objects {
                if let Some(first) = declared_in.insert(object.key.clone(), file.clone()) {
                    errors.push(Diagnostic::duplicate(&file, line, &object.key, &first));
                }
                objects.push(object);
            }
        }
    }
    if errors.is_empty() { Ok(objects) } else { Err(combine_errors(&errors)) }
}

pub fn combine_errors(errors: &[Diagnostic]) -> anyhow::Error {
    anyhow::anyhow!(errors.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\nerror: "))
}
