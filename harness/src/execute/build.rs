//! Which build of a subject was tested.

use std::fmt::{self, Display, Formatter};
use std::fs::File;
use std::path::{Path, PathBuf};

use object::{Object, ReadCache};
use serde::{Deserialize, Serialize};

use super::Target;
use super::target::Host;
use crate::fingerprint::fingerprint;
use crate::text::printable;
use crate::{files, platform};

const ID_DIGITS: usize = 12;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Build {
    pub(crate) subject: String,
    /// The name of its library or program, or a runtime's own version.
    of: String,
    /// It changes with each change to those files. `None` if they could not be read.
    id: Option<String>,
    /// What the user calls it.
    name: Option<String>,
}

impl Build {
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.id.is_some() && (&self.subject, &self.id) == (&other.subject, &other.id)
    }

    /// Each once, as several subjects may be in one program.
    pub(crate) fn listed(builds: &[Self]) -> String {
        let mut texts: Vec<String> = builds.iter().map(Self::to_string).collect();
        texts.sort();
        texts.dedup();
        texts.join("; ")
    }
}

impl Display for Build {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let id = self.id.as_ref().map(|id| format!("id {id}"));
        let parts = self.name.iter().chain([&self.of]).chain(&id);
        f.write_str(&parts.map(|part| printable(part)).collect::<Vec<_>>().join(", "))
    }
}

impl Target {
    pub(crate) fn build(&self, name: Option<&str>) -> Build {
        let file_name =
            |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let (of, paths) = match &self.host {
            Host::Command(runtime) => (runtime.version.clone(), runtime.files()),
            Host::Worker(hosted) => match hosted.library() {
                Some(library) => (
                    file_name(library),
                    hosted.linkage.files.iter().map(|(_, path)| path.clone()).collect(),
                ),
                None => (
                    file_name(&std::env::args_os().next().map(PathBuf::from).unwrap_or_default()),
                    Vec::from_iter(platform::own_program()),
                ),
            },
        };
        Build { subject: self.name().into(), of, id: id_of(&paths), name: name.map(Into::into) }
    }
}

fn id_of(paths: &[PathBuf]) -> Option<String> {
    let ids: Vec<Vec<u8>> = paths.iter().map(|path| id_of_file(path)).collect::<Option<_>>()?;
    let id = match &ids[..] {
        [] => return None,
        [only] => only.clone(),
        all => fingerprint(&all.concat()).to_be_bytes().into(),
    };
    Some(id.iter().take(ID_DIGITS / 2).map(|byte| format!("{byte:02x}")).collect())
}

/// The linker's own hash, which `file` prints too, and which is quick to read in a large program.
fn id_of_file(path: &Path) -> Option<Vec<u8>> {
    let cache = ReadCache::new(File::open(path).ok()?);
    let linked = object::File::parse(&cache).ok().and_then(|file| {
        file.build_id().ok()?.map(Vec::from).or(file.mach_uuid().ok()?.map(Vec::from))
    });
    linked.or_else(|| Some(fingerprint(&files::read(path, |file| file).ok()?).to_be_bytes().into()))
}
