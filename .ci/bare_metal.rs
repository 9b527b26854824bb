//! A program with nothing under it but `core`. It exits with 0 if a collection kept the right things.
#![no_std]
#![no_main]

use jonkers::{Config, Error, Heap, Jsw};

unsafe extern "C" {
    safe fn _exit(status: i32) -> !;
}

fn cells_after_collecting() -> Result<usize, Error> {
    let mut memory = [0; 64];
    let mut heap = Heap::<Jsw>::new(core::hint::black_box(&mut memory), Config::new(1).pairs(2))?;
    heap.alloc_raw(5)?;
    heap.set_root(0, heap.alloc_pair(heap.alloc_chunk(2)?, 7)?)?;
    heap.collect();
    Ok(heap.free_pointer())
}

extern "C" fn start() -> ! {
    _exit(i32::from(cells_after_collecting() != Ok(4)))
}

// A function expects the stack as a call leaves it, and the kernel leaves it otherwise.
#[cfg(target_arch = "x86_64")]
core::arch::global_asm!(".globl _start", "_start: call {}", sym start);
#[cfg(target_arch = "aarch64")]
core::arch::global_asm!(".globl _start", "_start: bl {}", sym start);

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    _exit(2)
}
