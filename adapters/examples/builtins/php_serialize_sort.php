<?php
// PHP 8.5.9 reads a freed array if an element's __serialize sorts the ArrayObject that is being serialized.
// Run it with USE_ZEND_ALLOC=0 and MALLOC_PERTURB_=165.
class Element {
    function __serialize() { $GLOBALS['all']->asort(); $GLOBALS['all']->ksort(); return []; }
}
$all = new ArrayObject([new Element, new Element]);
$all->serialize();
