function near(found, expected)
%NEAR Assert that two arrays have the same size, and the same entries but for rounding.
assert(isequal(size(found), size(expected)), 'the size is %s', mat2str(size(found)));
assert(norm(found(:) - expected(:)) <= 1e-10 * norm(expected(:)), 'the entries differ');
end
