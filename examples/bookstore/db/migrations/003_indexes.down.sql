DROP INDEX order_lines_by_order;
DROP INDEX orders_by_user;
DROP INDEX items_by_category;
