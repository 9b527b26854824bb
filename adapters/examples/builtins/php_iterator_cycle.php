<?php
// In PHP 8.5.9, a cycle through an iterator of an SplQueue is never collected. SplStack and SplFixedArray do the same.
// Likely cause: their iterators have no get_gc, so the collector does not see that they hold the container.
$queue = new SplQueue;
$queue->push(new IteratorIterator($queue));
$watch = WeakReference::create($queue);
unset($queue);
gc_collect_cycles();
exit($watch->get() ? 1 : 0);
