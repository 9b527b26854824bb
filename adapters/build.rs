//! With the feature `lua`, builds each version of Lua twice: as a subject, and as a plain interpreter.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "lua")]
    lua::build_all();
}

#[cfg(feature = "lua")]
mod lua {
    use std::path::{Path, PathBuf};

    macro_rules! build {
        ($source:ident, $series:ident, $version:literal) => {
            || {
                let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets it"))
                    .join($version);
                let built = $source::Build::new().out_dir(&folder).build($source::$series);
                link($version, &folder, built.include_dir(), built.lib_dir(), &built.libs()[0]);
            }
        };
    }

    pub fn build_all() {
        println!(
            "cargo::rerun-if-changed=lua\ncargo::rerun-if-changed=../harness/include/gcdiff.h"
        );
        println!("cargo::rerun-if-env-changed=CC\ncargo::rerun-if-env-changed=CFLAGS");
        let builds: [fn(); 6] = [
            build!(lua_src_540, Lua54, "lua-5.4.0"),
            build!(lua_src_543, Lua54, "lua-5.4.3"),
            build!(lua_src_547, Lua54, "lua-5.4.7"),
            build!(lua_src_551, Lua54, "lua-5.4.9"),
            build!(lua_src_550, Lua55, "lua-5.5.0"),
            build!(lua_src_551, Lua55, "lua-5.5.1"),
        ];
        std::thread::scope(|scope| builds.into_iter().for_each(|build| _ = scope.spawn(build)));
    }

    fn link(version: &str, folder: &Path, headers: &Path, libraries: &Path, library: &str) {
        let name = format!("-DNAME=\"{version}\"");
        let outputs: [(&str, &[&str]); 2] = [
            (
                "subject.so",
                &["lua/subject.c", "-shared", "-Wl,-Bsymbolic", "-I../harness/include", &name],
            ),
            ("plain", &["lua/plain.c"]),
        ];
        for (output, arguments) in outputs {
            let mut command = cc::Build::new()
                .opt_level(2)
                .debug(true)
                .cargo_metadata(false)
                .get_compiler()
                .to_command();
            command.args(arguments).arg("-I").arg(headers).arg("-L").arg(libraries);
            command.args(["-l", library, "-lm", "-ldl", "-o"]).arg(folder.join(output));
            assert!(command.status().is_ok_and(|status| status.success()), "{command:?} failed");
        }
    }
}
