/// Declares a fieldless enum whose variants each have a stable name, with `ALL` and `name`.
#[macro_export]
macro_rules! named_enum {
    ($(#[$meta:meta])* $visibility:vis enum $type:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $name:literal,)*
    }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $(#[$meta])*
        $visibility enum $type {
            $($(#[$variant_meta])* $variant,)*
        }

        impl $type {
            /// Every variant, in the order of its discriminant.
            #[allow(dead_code)]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in signatures, reports and JSON.
            #[allow(dead_code)]
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}
