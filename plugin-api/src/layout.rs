//! The layout of ABI 1.0, which every build checks for its own target.
//!
//! A struct that grows gets its new fields added here. No number that is here may change, except
//! such a struct's size.

use std::mem::offset_of;

use crate::abi::*;

/// Picks from a pair of numbers for 32-bit and 64-bit pointers.
const fn here([narrow, wide]: [usize; 2]) -> usize {
    if cfg!(target_pointer_width = "32") { narrow } else { wide }
}

const fn size_of_field<Struct, Field>(_: fn(&Struct) -> &Field) -> usize {
    size_of::<Field>()
}

/// Asserts a struct's size and each field's offset, and that its last field ends it. A field that
/// was added in padding at the end would not change `size`, so nobody could tell that it is there.
macro_rules! layout {
    ($name:ident $size:tt { $($field:ident $offset:tt),+ }) => {
        const _: () = {
            // Fails if a field is not listed.
            let _ = |it: $name| { let $name { $($field: _),+ } = it; };
            assert!(size_of::<$name>() == here($size));
            $(assert!(offset_of!($name, $field) == here($offset));)+
            let ends = [$(here($offset) + size_of_field(|it: &$name| &it.$field)),+];
            assert!(ends[ends.len() - 1] == here($size));
        };
    };
}

layout!(MdBytes [8, 16] { ptr [0, 0], len [4, 8] });
layout!(MdSink [8, 16] { context [0, 0], write [4, 8] });
layout!(MdFrame [8, 8] { kind [0, 0], len [4, 4] });
layout!(MdValue [32, 40] {
    point [0, 0], kind [4, 4], places [6, 6], integer [8, 8], real [16, 16], text [24, 24]
});
layout!(MdEvent [48, 64] {
    size [0, 0], kind [4, 4], now_us [8, 8], flags [16, 16], status [20, 20], index [24, 24],
    value_count [28, 28], values [32, 32], bytes [36, 40], reserved [44, 56]
});
layout!(MdStep [64, 80] {
    size [0, 0], kind [4, 4], bytes [8, 8], flags [16, 24], delay_us [20, 28], timeout_us [24, 32],
    baud [28, 36], format [32, 40], status [36, 44], next_poll_us [40, 48], taken [48, 56],
    value_count [52, 60], values [56, 64], reserved [60, 72]
});
layout!(MdHeard [28, 40] {
    size [0, 0], status [4, 4], consumed [8, 8], value_count [12, 12], values [16, 16],
    reply [20, 24]
});
layout!(MdDriver [32, 56] {
    abi_major [0, 0], abi_minor [2, 2], size [4, 4], manifest [8, 8], open [12, 16], close [16, 24],
    step [20, 32], frame [24, 40], extension [28, 48]
});
layout!(MdListen [8, 16] { size [0, 0], hear [4, 8] });
layout!(MdIdentify [8, 16] { size [0, 0], identify [4, 8] });
layout!(MdExplain [8, 16] { size [0, 0], explain [4, 8] });
layout!(MdSimulate [20, 40] {
    size [0, 0], open [4, 8], close [8, 16], respond [12, 24], push [16, 32]
});
