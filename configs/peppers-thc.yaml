# Not in the paper. The model and tol are those of peppers.yaml; the penalties were tuned on other images.
description: THC on peppers, with tuned penalties
method: thc
a: 1
b: 0.01
lambda: 13
r1: 0.03
r2: 15
r3: 15
r4: 0.2
tol: 2.0e-4
shrinkage: isotropic
