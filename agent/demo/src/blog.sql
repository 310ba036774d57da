CREATE TABLE users (id INTEGER PRIMARY KEY, name TEXT NOT NULL, email TEXT);
CREATE TABLE posts (
    id INTEGER PRIMARY KEY,
    author_id INTEGER NOT NULL REFERENCES users,
    title TEXT NOT NULL,
    body TEXT NOT NULL,
    likes INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE comments (
    id INTEGER PRIMARY KEY,
    post_id INTEGER NOT NULL REFERENCES posts,
    author_id INTEGER NOT NULL REFERENCES users,
    body TEXT NOT NULL
);
CREATE TABLE reactions (comment_id INTEGER NOT NULL REFERENCES comments, emoji TEXT NOT NULL);
CREATE TABLE related (post_id INTEGER NOT NULL REFERENCES posts, other_id INTEGER NOT NULL);
CREATE TABLE tags (name TEXT PRIMARY KEY);
CREATE INDEX comments_by_post ON comments (post_id);
CREATE INDEX reactions_by_comment ON reactions (comment_id);
CREATE INDEX related_by_post ON related (post_id);

-- Every third user keeps their address private.
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60)
INSERT INTO users SELECT i, 'Writer ' || i, iif(i % 3 = 0, NULL, 'writer' || i || '@example.com') FROM n;
INSERT INTO posts (id, author_id, title, body) SELECT id, id, 'Post ' || id, 'The text of post ' || id FROM users;

-- Three comments a post, and two reactions a comment.
WITH n(i) AS (VALUES (0), (1), (2))
INSERT INTO comments SELECT id * 3 - i, id, (id * 3 - i) % 60 + 1, 'A comment' FROM posts, n;
WITH e(emoji) AS (VALUES ('+1'), ('heart'))
INSERT INTO reactions SELECT id, emoji FROM comments, e;
WITH n(i) AS (VALUES (0), (1), (2))
INSERT INTO related SELECT id, (id + i) % 60 + 1 FROM posts, n;
INSERT INTO tags VALUES ('databases'), ('graphql'), ('rust'), ('tracing');
