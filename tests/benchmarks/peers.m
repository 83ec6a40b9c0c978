% Times Octave's queueing package. Each line is a task, the least seconds of a call, and its value.
pkg load queueing

function report(name, task, repeats)
  value = task();
  best = Inf;
  for i = 1:repeats
    start = tic;
    task();
    best = min(best, toc(start));
  end
  printf("%s %.9g %.17g\n", name, best, value);
end

function D = demands(stations, classes)
  D = 0.1 + mod(7 * (0:stations - 1) + 3 * (0:classes - 1)', 50) / 50;
end

function x = mva(D)
  [~, ~, ~, X] = qncsmva(1000, D, ones(size(D)));
  x = X(1);
end

function x = convolution(D)
  [~, ~, ~, ~, G] = qncsconv(1000, D, ones(size(D)), ones(size(D)));
  x = log(G(end));
end

function x = schweitzer(D)
  [~, ~, ~, X] = qncmmvabs(20 * ones(1, 10), D, ones(size(D)), ones(1, 50), zeros(1, 10), 1e-8, 1e5);
  x = X(1, 1);
end

one = demands(50, 1);
ten = demands(50, 10);
report("mva", @() mva(one), 5);
report("convolution", @() convolution(one), 15);
report("schweitzer", @() schweitzer(ten), 15);
