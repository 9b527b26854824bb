<?php
// An SplFixedArray frees its elements before it clears the weak references to itself.
class Ending { function __destruct() { $GLOBALS['seen'] = $GLOBALS['link']->get(); } }
$all = SplFixedArray::fromArray([new Ending]);
$link = WeakReference::create($all);
$all = null;
$other = new SplFixedArray(3);
if ($seen !== null) throw new Error('the weak reference gave a freed object');
echo "passed\n";
