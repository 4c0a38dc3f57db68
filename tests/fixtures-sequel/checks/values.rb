# frozen_string_literal: true

SAMPLES = DB[:samples]
TEXTS = ["", "?", "?1 ??", "it's", "''", '"', "\\", "\\'", "'); DELETE FROM samples; --", "$1 $$ :a", "/*", "é\n🌊",
         "2026-01-31", "2026-01-31T09:30:00Z", "1.50"].freeze

def values
  { words: "it's \\ \"é\"?", whole: -(2**63), ratio: 0.1, amount: BigDecimal("12345678901234567890.123456789"),
    rough: BigDecimal("19.99"), flag: false, bytes: Sequel.blob("\0\xFF'?".b), day: Date.new(2026, 1, 31),
    moment: Time.utc(2026, 1, 31, 9, 30, 0, 250_000), document: '["é?", 1]' }
end

# The test reads what this leaves, with the engine's own shell.
check :values do
  same values.sort, Sample.create(values).values.slice(*values.keys).sort
  same values.sort, SAMPLES.first.slice(*values.keys).sort
  values.each do |column, value|
    found = [{ column => value }, Sequel.lit("? = ?", column, value)].map { |filter| SAMPLES.where(filter).count }
    same [column, [1, 1]], [column, found]
  end
end

check :text_stays_text do
  TEXTS.each do |words|
    id = SAMPLES.insert(words:)
    same [words, words], [SAMPLES.where(id:).get(:words), DB.get(words)]
    same [id, id], [SAMPLES.where(words:).get(:id), DB["SELECT id FROM samples WHERE words = ?", words].single_value]
    same [words], SAMPLES.where(id:).select(Sequel.as(1, words)).columns.map(&:to_s) unless words.empty?
  end
  same 1, SAMPLES.where(words: "é\n🌊".b).count
  same([Sequel::InvalidValue] * 2, ["a\0", "\xFF"].map { |words| raised { SAMPLES.insert(words:) }.class })
end

check :values_larger_than_a_statement do
  large = { words: "'" * 1_100_000, bytes: Sequel.blob("\xFF" * 600_000) }
  SAMPLES.insert(large)
  same [1_100_000, 600_000], SAMPLES.get(large.keys.map { |column| Sequel.function(:length, column).as(column) })
end

check :times do
  noon = Time.new(2026, 1, 31, 13, 0, 0, "+01:00")
  SAMPLES.import([:moment], [[noon], [noon + 0.5], [(noon - 1).to_datetime], [Sequel::CURRENT_TIMESTAMP]])
  same [noon - 1, noon, noon + 0.5].map(&:getutc), SAMPLES.where(moment: noon - 1..noon + 1).select_order_map(:moment)
  same [1, noon.getutc - 1], [SAMPLES.where(Sequel.lit("moment = ?", noon)).count, SAMPLES.min(:moment)]
  same [2026, Date.new(2026, 1, 31)],
       SAMPLES.where(moment: noon).get([Sequel.extract(:year, :moment).as(:y), Sequel.cast(:moment, Date).as(:d)])
  same "09:30:00", Sample.create(clock: "09:30").refresh.clock.to_s
end

check :decimals do
  SAMPLES.import(%i[amount rough], %w[0.1 0.2 9 10].map { |digits| [BigDecimal(digits)] * 2 })
  %i[amount rough].each do |column|
    same %w[0.1 0.2 9 10].map { |digits| BigDecimal(digits) }, SAMPLES.select_order_map(column)
    same [BigDecimal(10), BigDecimal("0.3")], [SAMPLES.max(column), SAMPLES.where(Sequel[column] < 1).sum(column)]
    same 1, SAMPLES.where(Sequel[column] > BigDecimal("9.5")).count
  end
end

check :types_are_traced_through_a_query do
  SAMPLES.insert(day: "2026-01-31", words: "2026-01-31")
  day = Date.new(2026, 1, 31)
  swapped = SAMPLES.select(Sequel[:day].as(:words), Sequel[:words].as(:day))
  same [{ words: day, day: "2026-01-31" }] * 3, [swapped, swapped.from_self, DB[:t].with(:t, swapped)].map(&:first)
  same day, SAMPLES.join(Sequel[:samples].as(:twin), id: :id).get(Sequel[:twin][:day])
  same true, SAMPLES.get(Sequel[:day] > day - 1)
  same "2026-01-31", DB["SELECT day FROM samples"].single_value
end
