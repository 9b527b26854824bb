<?php
// In PHP 8.5.9, a cycle through an object is never collected once an ArrayObject that wraps it has been sorted.
$object = new stdClass;
$object->wrapper = @new ArrayObject($object);
$object->wrapper->ksort();
$watch = WeakReference::create($object);
unset($object);
gc_collect_cycles();
exit($watch->get() ? 1 : 0);
