; How many ways can six queens stand?
(define safe? (lambda (row distance placed)
  (if (null? placed) true
    (if (= (car placed) row) false
      (if (= (car placed) (+ row distance)) false
        (if (= (car placed) (- row distance)) false
          (safe? row (+ distance 1) (cdr placed))))))))
(define queens (lambda (left row placed)
  (if (= left 0) 1
    (if (< 6 row) 0
      (+ (if (safe? row 1 placed) (queens (- left 1) 1 (cons row placed)) 0)
         (queens left (+ row 1) placed))))))
(queens 6 1 (quote ()))

(define insert (lambda (item sorted)
  (if (null? sorted) (cons item sorted)
    (if (< item (car sorted)) (cons item sorted)
      (cons (car sorted) (insert item (cdr sorted)))))))
(define sort (lambda (items) (if (null? items) items (insert (car items) (sort (cdr items))))))
(sort (quote (5 3 9 1 7 2 8 4)))

(define squares (lambda (vector index)
  (if (< index 0) vector (squares (vector-set! vector index (* index index)) (- index 1)))))
(squares (make-vector 6) 5)

(define repeat (lambda (text times) (if (= times 0) "" (string-append text (repeat text (- times 1))))))
(cons (string-length (repeat "abc" 60)) (cons (repeat "abc" 3) (quote ())))
