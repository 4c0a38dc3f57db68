# frozen_string_literal: true

# A title on the shelves, with its price and how many copies are left.
class Book < Sequel::Model
  many_to_one :author
  one_to_many :orders

  dataset_module do
    def matching(words) = where(Sequel.ilike(:title, "%#{escape_like(words)}%"))
  end

  # Takes copies off the shelf, if there are enough. The check and the change are one statement, so two
  # customers cannot both get the last copy.
  def take(copies) = this.where { stock >= copies }.update(stock: Sequel[:stock] - copies) == 1
end
