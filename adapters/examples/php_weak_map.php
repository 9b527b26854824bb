<?php
// A collection frees the value of a WeakMap entry whose key is alive. Run it under valgrind, with USE_ZEND_ALLOC=0.
function waiting($held) { yield $held; }
class Value { function __construct(public $held = null) {} }
class Ending { function __destruct() { gc_collect_cycles(); } }
function attach($key, $value) { static $map = new WeakMap; $map[$key] = $value; }
$inner = new stdClass;
$first = new stdClass; attach($first, new Ending);
$outer = waiting($inner); attach($outer, new Value); $outer->current();
$older = (object) ['all' => [$first]];
attach($inner, new Value($older));
$all = (object) ['all' => [$older, $outer]];
$first = $older = $inner = $outer = null;
$all = null;
echo "passed\n";
