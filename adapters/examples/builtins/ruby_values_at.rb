# In Ruby 4.0.6, Array#values_at copies stale elements if a range's to_int shrinks the array.
# The next collection aborts with "try to mark T_NONE object".
# Likely cause: append_values_at_single reads the array's length and its pointer before it converts the range.
class Index
  def initialize(number) = @number = number
  def <=>(other) = 0

  def to_int
    $array.clear
    GC.start
    @number
  end
end

$array = Array.new(100) { Object.new }
copied = $array.values_at(Index.new(0)..Index.new(99))
GC.start
