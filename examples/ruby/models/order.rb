# frozen_string_literal: true

# A customer's purchase of some copies of a book.
class Order < Sequel::Model
  many_to_one :book

  dataset_module do
    def latest = reverse(:id).limit(10)
  end

  # Saves the order and takes its copies from the stock, or does neither and returns nil.
  def place
    return unless valid?

    db.transaction do
      save
      next self if book.take(quantity)

      errors.add(:quantity, "is more than we have")
      raise Sequel::Rollback
    end
  end

  def validate
    super
    validates_presence :customer
    validates_max_length 80, :customer, allow_nil: true
    validates_includes 1..99, :quantity, message: "must be from 1 to 99"
  end

  def before_create
    self.total = book.price * quantity
    super
  end
end
