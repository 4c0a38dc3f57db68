# frozen_string_literal: true

require "erubi"
require "sequel"
require "sinatra/base"

DB = Sequel.connect("wrack://main")

Sequel::Model.plugin :timestamps
Sequel::Model.plugin :validation_helpers

require_relative "models/author"
require_relative "models/book"
require_relative "models/order"

# A shop that lists its books, takes orders, and shows what sells.
class Bookshop < Sinatra::Base
  SALES = DB[:orders]
          .join(:books, id: :book_id)
          .group(Sequel[:books][:id])
          .select { [title, sum(quantity).as(:copies), sum(total).as(:takings)] }
          .reverse(:copies, :title)

  set :erb, escape_html: true
  set :show_exceptions, :after_handler

  error Sequel::InvalidValue do
    halt 400, "That is not text."
  end

  helpers do
    def money(amount) = format("£%.2f", amount)
    def book = @book ||= Book[params[:id].to_i] || not_found
  end

  get "/" do
    erb :books, locals: { books: Book.matching(params[:q].to_s).order(:title).eager(:author).all }
  end

  get %r{/books/(?<id>\d+)} do
    erb :book, locals: { order: Order.new(quantity: 1) }
  end

  post %r{/books/(?<id>\d+)/orders} do
    order = Order.new(book:, customer: params[:customer].to_s, quantity: params[:quantity].to_s)
    redirect to("/sales"), 303 if order.place

    status 422
    erb :book, locals: { order: }
  end

  get "/sales" do
    erb :sales, locals: { sales: SALES.all, orders: Order.latest.eager(:book).all }
  end
end
