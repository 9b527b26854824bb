//! What code tells ThreadSanitizer about its own locks and fibers. The scheduler needs none of it, but a library
//! that calls these must load.

extern "C" fn nothing() -> usize {
    0
}

/// For the functions that make a fiber or a tag, which callers only pass back.
extern "C" fn some_handle() -> usize {
    1
}

export_all!(nothing:
    __tsan_init __tsan_func_entry __tsan_func_exit __tsan_atomic_signal_fence __tsan_acquire __tsan_release
    __tsan_ignore_thread_begin __tsan_ignore_thread_end __tsan_flush_memory
    __tsan_mutex_create __tsan_mutex_destroy __tsan_mutex_pre_lock __tsan_mutex_post_lock
    __tsan_mutex_pre_unlock __tsan_mutex_post_unlock __tsan_mutex_pre_signal __tsan_mutex_post_signal
    __tsan_mutex_pre_divert __tsan_mutex_post_divert __tsan_check_no_mutexes_held
    __tsan_destroy_fiber __tsan_switch_to_fiber __tsan_set_fiber_name
    __tsan_external_register_header __tsan_external_assign_tag __tsan_external_read __tsan_external_write
    AnnotateHappensBefore AnnotateHappensAfter AnnotateCondVarWait AnnotateCondVarSignal AnnotateCondVarSignalAll
    AnnotateMutexIsUsedAsCondVar AnnotateMutexIsNotPHB AnnotateRWLockCreate AnnotateRWLockCreateStatic
    AnnotateRWLockDestroy AnnotateRWLockAcquired AnnotateRWLockReleased AnnotateTraceMemory AnnotateFlushState
    AnnotateNewMemory AnnotateNoOp AnnotateFlushExpectedRaces AnnotateEnableRaceDetection AnnotateExpectRace
    AnnotatePCQCreate AnnotatePCQDestroy AnnotatePCQPut AnnotatePCQGet AnnotateBenignRace AnnotateBenignRaceSized
    AnnotateIgnoreReadsBegin AnnotateIgnoreReadsEnd AnnotateIgnoreWritesBegin AnnotateIgnoreWritesEnd
    AnnotateIgnoreSyncBegin AnnotateIgnoreSyncEnd AnnotatePublishMemoryRange AnnotateUnpublishMemoryRange
    AnnotateThreadName AnnotateMemoryIsInitialized AnnotateMemoryIsUninitialized RunningOnValgrind
);
export_all!(some_handle: __tsan_get_current_fiber __tsan_create_fiber __tsan_external_register_tag);
