# In Ruby 4.0.6, Array#values_at copies stale elements if a range's to_int shrinks the array.
# The next collection aborts with "try to mark T_NONE object".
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
