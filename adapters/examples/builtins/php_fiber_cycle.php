<?php
// In PHP 8.5.9, a suspended Fiber that has passed itself to Fiber::suspend() is never collected.
$fiber = new Fiber(function ($itself) { Fiber::suspend($itself); });
$fiber->start($fiber);
$watch = WeakReference::create($fiber);
unset($fiber);
gc_collect_cycles();
exit($watch->get() ? 1 : 0);
