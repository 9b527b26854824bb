<?php
// A store into an ArrayObject frees the old value while that is still in its slot.
class Ending { function __destruct() { $GLOBALS['all'][0] = 0; } }
$all = new ArrayObject([(object) ['child' => new Ending]]);
$all[0] = 0;
for ($turn = 0; $turn < 100; $turn++) $others[] = (object) ['turn' => $turn];
echo "passed\n";
