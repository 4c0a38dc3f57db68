CREATE INDEX items_by_category ON items (category_id);
CREATE INDEX orders_by_user ON orders (user_id);
CREATE INDEX order_lines_by_order ON order_lines (order_id);
