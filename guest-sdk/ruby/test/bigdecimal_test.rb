# frozen_string_literal: true

require "minitest/autorun"
require "open3"
require "rbconfig"

# Has the stand-in and Ruby's own BigDecimal evaluate the same expressions, each in a process of its own.
class BigDecimalTest < Minitest::Test
  STAND_INS = File.expand_path("../stand_ins", __dir__)
  SEED = Integer(ENV.fetch("BIGDECIMAL_SEED", 20))
  MODES = %i[up down half_up half_down half_even ceiling floor].freeze
  SPECIALS = %w[0 -0 1 -2.5 NaN Infinity -Infinity].map { |text| "d('#{text}')" }.freeze

  EVALUATOR = <<~RUBY
    require "bigdecimal"
    require "bigdecimal/util"
    def d(...) = BigDecimal(...)
    puts BigDecimal.instance_method(:+).source_location ? "stand-in" : "native"
    $stdin.each_line do |line|
      puts eval(line).inspect
    rescue StandardError => e
      puts e.class
    end
  RUBY

  def setup
    @random = Random.new(SEED)
  end

  def test_sums_and_products
    assert_agree(cases { %w[+ - *].flat_map { |op| ["#{decimal} #{op} #{number}", "#{number} #{op} #{decimal}"] } })
    assert_agree(cases { %w[add sub mult].map { |name| "#{decimal}.#{name}(#{decimal}, #{rand(0..12)})" } })
    assert_agree(cases { ["#{decimal}**#{rand(0..5)}", "[#{decimal}, #{decimal}, #{integer}].sum", "-#{decimal}.abs"] })
  end

  # How many digits a quotient has differs between Ruby's own releases, so these say how many they want.
  def test_quotients
    assert_agree(cases { ["(#{money} / #{money}).round(6)", "(#{money} / #{rand(1..400)}).round(2)"] })
    assert_agree(cases { ["#{decimal}.div(#{decimal}, #{rand(1..30)})", "#{money}.abs.sqrt(20).round(10)"] })
    assert_agree(cases { %w[div divmod % remainder].map { |name| "[*#{money}.#{name}(#{money})].map(&:to_r)" } })
    assert_agree(cases { "#{money} / #{pick(2, 8, 25, 100, 1024)}" })
  end

  def test_rounding
    assert_agree(cases { MODES.map { |mode| "#{money}.round(#{rand(-2..3)}, :#{mode})" } })
    assert_agree(cases { %w[round floor ceil truncate].map { |name| "#{money}.#{name}(#{pick("", rand(-3..8))})" } })
    assert_agree(cases { %w[round floor ceil truncate].map { |name| "#{decimal}.#{name}(#{rand(1..20)})" } })
    assert_agree(cases { ["#{money}.round(2, half: :#{pick(:up, :down, :even)})", "#{decimal}.fix", "#{money}.frac"] })
  end

  def test_the_default_rounding_mode
    assert_agree(cases do
      "BigDecimal.save_rounding_mode { BigDecimal.mode(BigDecimal::ROUND_MODE, :#{pick(*MODES)}); #{money}.round(1) }"
    end)
  end

  def test_comparisons
    assert_agree(cases { %w[<=> == < >=].flat_map { |op| ["#{money} #{op} #{number}", "#{number} #{op} #{money}"] } })
    assert_agree(cases { ["#{decimal}.then { { _1 => 1 }[_1 * 10 / 10] }", "#{money} <=> #{rand(-99..99)}/7r"] })
    assert_agree(["d('1e999999999') > 1", "d('-1e-999999999').round(2)", "d(1) < nil", "d(1) == '1'", "d(1) + nil"])
  end

  def test_conversions
    names = %w[to_s to_s('F') to_s('+F') to_s(4) to_f to_r split sign exponent scale n_significant_digits]
    assert_agree(cases(100) { names.map { |name| "#{decimal}.#{name}" } })
    # Ruby's own gets to_digits wrong below zero, and to_i wrong just past the digits that a float holds.
    assert_agree(cases { ["#{decimal}.abs.to_digits", "#{money}.to_i"] })
    assert_agree(cases { ["#{float}.to_d", "d(#{float}, #{rand(8..15)})", "d(#{integer}/7r, #{rand(1..20)})"] })
    assert_agree(cases { ["format('%.2f', #{money})", "Marshal.load(Marshal.dump(#{decimal}))", "Integer(#{money})"] })
  end

  def test_reading
    texts = ["", " 1 ", "1_000.5", ".5", "+1E3", "1d2", "007", "1e", "1__0", "_1", "1,5", "12 kg", "0x1", "nan", "1\n2"]
    assert_agree(texts.map(&:inspect).flat_map { ["d(#{_1})", "#{_1}.to_d", "d(#{_1}, exception: false)"] })
    assert_agree(["d(nil)", "d([])", "d(0.1)", "d(0.1, 17)", "d(1/3r)", "nil.to_d", "d(1).frozen?", "BigDecimal.new"])
  end

  def test_zeros_infinities_and_nan
    assert_agree(SPECIALS.product(%w[+ - * <=> == < >=], SPECIALS).map { |parts| parts.join(" ") })
    assert_agree(SPECIALS.product(["/"], SPECIALS).map { |parts| parts.join(" ") })
    names = %w[to_s to_i to_f sign zero? nan? finite? infinite? negative? nonzero? abs -@ round round(2) split]
    assert_agree(SPECIALS.product(names).map { |parts| parts.join(".") } + ["d(1) / 0", "d(1) % 0", "d(1).div(0)"])
  end

  private

  def assert_agree(expressions)
    expected = evaluate(expressions, "native")
    actual = evaluate(expressions, "stand-in", "--disable-gems", "-I", STAND_INS)
    differences = expressions.zip(expected, actual).reject { |_, native, stand_in| native == stand_in }
    assert_empty differences.first(5), "with the seed #{SEED}, as [expression, Ruby's own, the stand-in]"
  end

  def evaluate(expressions, library, *options)
    output, status = Open3.capture2(RbConfig.ruby, *options, "-e", EVALUATOR, stdin_data: expressions.join("\n"))
    loaded, *answers = output.lines(chomp: true)
    assert_equal [true, library, expressions.size], [status.success?, loaded, answers.size]
    answers
  end

  def cases(count = 200, &) = Array.new(count, &).flatten
  def rand(range) = @random.rand(range)
  def pick(*choices) = choices.sample(random: @random)

  # Zeros, fives and nines are favoured, since they make ties and carries.
  def digits(most) = Array.new(rand(1..most)) { pick(0, 5, 9, rand(0..9)) }.join
  def decimal = "d('#{pick("", "-")}#{rand(1..9)}#{digits(20)}e#{rand(-25..5)}')"
  def money = "d('#{pick("", "-")}#{rand(1..9)}#{digits(3)}.#{digits(3)}')"
  def integer = "(#{rand(-(10**rand(1..22))..(10**6))})"
  def float = "(#{rand(-99_999..99_999) / 100.0})"
  def number = pick(decimal, money, integer, float)
end
